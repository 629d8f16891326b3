"""What is believed of a model before it has been seen. priors.yaml holds the numbers and their sources."""

from functools import cache
from importlib import resources
from pathlib import Path

import yaml
from pydantic import PositiveInt, ValidationError

from mgv_llm.core.config.section import Section, explain
from mgv_llm.core.config.yaml_file import read_yaml
from mgv_llm.errors import MGVError

Slopes = dict[str, tuple[float, float]]  # the log-odds that one unit adds, and the value that adds nothing


class EffortLevel(Section):
    margin: float  # 0 sets the threshold at a typical lone attempt, and 1 at a typical pair that agrees
    lead: int  # votes by which an answer wins, whatever its confidence
    reasoned: float  # the share of glances among options, the least sure, that are followed by reasoning
    borne_out: tuple[float, float]  # unless reasoning bears one out less often than this, or more often
    relabelled: float  # as `reasoned`, among the user's labels, where reasoning seldom adds anything
    attempts: int
    price: float  # multiplies the price of a token
    exit: float  # a thought ends at a probe whose answer is this likely to be its last
    give_up: float  # or where it is this likely to fail
    tolerance: float  # the share of a free shortcut's answers that deeper thought may overturn
    enough: float  # the confidence that spares a second thought, where the threshold asks for more
    thoughts: int  # the most that are made once one has given an answer


class Priors(Section):
    success: dict[str, float]
    tokens: dict[str, int]
    spreads: dict[str, float]
    loadings: dict[str, float]
    echoes: tuple[float, float]
    ease_spread: float
    slopes: Slopes
    glance_slopes: Slopes
    calibration: dict[str, float]
    assumed_slopes: Slopes
    assumed_spreads: dict[str, float]
    glance_echo: float
    dependence_spreads: tuple[float, float, float, float]
    dependence_floors: tuple[float, float, float, float]
    unseen_error: float
    cost_weight: float
    repeat_penalty: float
    cross_checks: int
    margin_for_errors: float
    patience: PositiveInt
    efforts: dict[str, EffortLevel]
    escalation: dict[str, float]
    proposal_success: float
    thought_adds: float
    thought_tokens: int
    thought_slopes: Slopes
    counter_for: dict[str, float]
    counter_against: dict[str, float]
    overturned: dict[str, float]
    check_share: float

    @property
    def every_slope(self) -> Slopes:
        return self.assumed_slopes | self.slopes | self.glance_slopes | self.thought_slopes


@cache
def load_priors(path: str | None = None) -> Priors:
    """The built-in priors, with the entries of the file at `path` in place of their own."""
    entries = yaml.safe_load(resources.files("mgv_llm.core.config").joinpath("priors.yaml").read_bytes())
    entries |= read_yaml(Path(path)) if path else {}
    if bad := [name for name, entry in entries.items() if not (isinstance(entry, dict) and "value" in entry)]:
        raise MGVError(f"bad priors in {path}: the entry '{bad[0]}' has no 'value'")
    try:
        return Priors.model_validate({name: entry["value"] for name, entry in entries.items()})
    except ValidationError as error:
        raise MGVError(f"bad priors in {path}: {explain(error)}") from None
