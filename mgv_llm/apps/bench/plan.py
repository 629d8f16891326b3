"""What a benchmark compares, on which data. A recipe in configs/ is this, as YAML."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, ValidationError

from mgv_llm.core.config import Config, Section, explain, load_config, stated
from mgv_llm.core.config.escalation import EscalationConfig
from mgv_llm.core.config.yaml_file import read_yaml
from mgv_llm.errors import MGVError

BEST = "best"  # stands for the fixed strategy that wins a race
NO_THINKING = ", no thinking"  # ends the name of a rival's curve with thinking switched off
DEFAULT_ENTRIES = ("mgv", "single", "generate-verify", "self-consistency")
# The setting that each baseline's curve varies, and the values to try below its own, which reuse its calls.
_KNOBS: dict[str, tuple[str, tuple[float, ...]]] = {
    "generate-verify": ("rounds", (1, 2, 3, 5)),
    "self-refine": ("rounds", (1, 2, 3, 5)),
    "self-consistency": ("samples", (1, 3, 5, 8, 16, 32)),
    "deepconf": ("samples", (1, 3, 5, 8, 16, 32)),
    "adaptive-consistency": ("certainty", (0.7, 0.8, 0.9)),
    "vote-lead": ("lead", (1, 2, 3)),
    "deer": ("deer_confidence", (0.8, 0.9, 0.95, 0.99)),
    "dynasor": ("dynasor_probes", (2, 3, 5)),
    "fixed-budget": ("thinking_budget", (512, 1024, 2048, 4096, 8192)),
}


class Split(Section):
    data: str
    skip: NonNegativeInt = 0
    limit: PositiveInt | None = None


class Entry(Section):
    controller: str = "mgv"
    strategy: str | None = None  # of a baseline
    store: Literal["learned", "empty"] = "learned"
    config: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    limit: PositiveInt | None = None  # a costly entry may take only the first problems of the test split

    def settings(self, config: Config, best: str) -> Config:
        """The shared config with this entry's changes. Only mgv keeps a larger model."""
        if self.controller != "mgv":
            config = config.model_copy(update={"escalation": EscalationConfig()})
        strategy = best if self.strategy == BEST else self.strategy
        return load_config(config, self.config, stated("baseline", strategy=strategy))

    def curve(self, config: Config) -> Iterator[tuple[str, Config]]:
        """Each level of spending with its label, the entry's own first. An ablation has only its own."""
        if self.config or self.store == "empty" or self.controller not in ("mgv", *_KNOBS):
            yield "", config
        elif self.controller == "mgv":
            yield config.effort, config
            for effort in sorted({"low", "medium", "high"} - {config.effort}):
                yield effort, load_config(config, {"effort": effort})
        else:
            knob, values = _KNOBS[self.controller]
            own = getattr(config.baseline, knob)
            yield f"{knob} {own:g}", config
            for value in (each for each in values if each < own):
                yield f"{knob} {value:g}", load_config(config, {"baseline": {knob: value}})


ABLATIONS = {
    "mgv-low": Entry(config={"effort": "low"}),
    "mgv-high": Entry(config={"effort": "high"}),
    "mgv-no-monitor": Entry(config={"monitor": {"enabled": False}}),
    "mgv-no-cut": Entry(config={"monitor": {"cut": False}}),
    "mgv-no-store": Entry(store="empty"),
}


class Plan(Section):
    model: str | None = None
    labels: bool = True
    learn: Split | None = None  # without labels it only serves to find the best fixed strategy
    test: Split
    config: dict[str, Any] = {}  # noqa: RUF012
    # A name goes into tables, where one that began with = would be a formula.
    entries: dict[Annotated[str, Field(pattern=r"^\w[^\r\n]*$", max_length=80)], Entry] = {}  # noqa: RUF012


def entries_named(names: str | Sequence[str], own: Mapping[str, Entry] | None = None) -> dict[str, Entry]:
    """Each name is one of `own`, an ablation, a controller, or a controller and a strategy joined by +."""
    known, entries = {**ABLATIONS, **(own or {})}, {}
    for given in [names] if isinstance(names, str) else names:
        for name in [given] if given in known else filter(None, map(str.strip, given.split(","))):
            controller, _, strategy = (part.strip() for part in name.partition("+"))
            entries[name] = known.get(name) or Entry(controller=controller, strategy=strategy or None)
    return entries


def read_plan(recipe: Path | None, overrides: dict[str, dict[str, Any]]) -> Plan:
    """The recipe's plan, with the command line's splits and limits laid over it."""
    fields = dict(read_yaml(recipe)) if recipe else {}
    for split, given in overrides.items():
        own = {**(fields.get(split) or {}), **{key: value for key, value in given.items() if value}}
        if "data" not in own and (own or split == "test"):
            raise MGVError(f"name a recipe, or the data with --{split}")
        fields[split] = own or None
    try:
        return Plan.model_validate(fields)
    except ValidationError as error:
        raise MGVError(f"bad recipe {recipe}: {explain(error)}") from None
