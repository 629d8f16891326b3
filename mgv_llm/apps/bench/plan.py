"""What a benchmark compares, on which data. A recipe in configs/ is this, as YAML."""

from pathlib import Path
from typing import Any, Literal

from pydantic import PositiveInt, ValidationError

from mgv_llm.control.loops import BASELINES
from mgv_llm.core.config import Section, explain
from mgv_llm.core.config.yaml_file import read_yaml
from mgv_llm.errors import MGVError

BEST = "best"  # stands for the fixed strategy that did best on the learning split


class Split(Section):
    data: str
    skip: int = 0
    limit: PositiveInt | None = None


class Entry(Section):
    controller: str = "mgv"
    strategy: str | None = None  # of a baseline
    store: Literal["learned", "empty"] = "learned"
    config: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    limit: PositiveInt | None = None  # a costly entry may take only the first problems of the test split


def default_entries() -> dict[str, Entry]:
    """mgv first, as the others are compared with it; each baseline twice; then the ablations."""
    return {
        "mgv": Entry(),
        **{name: Entry(controller=name) for name in BASELINES},
        **{f"{name} + best": Entry(controller=name, strategy=BEST) for name in BASELINES},
        **{f"mgv, {effort} effort": Entry(config={"effort": effort}) for effort in ("low", "high")},
        "mgv, no Monitor": Entry(config={"monitor": {"enabled": False}}),
        "mgv, no store": Entry(store="empty"),
        "mgv, no cut": Entry(config={"monitor": {"cut": False}}),
    }


class Plan(Section):
    model: str | None = None
    labels: bool = True
    learn: Split | None = None  # without labels it only serves to find the best fixed strategy
    test: Split
    config: dict[str, Any] = {}  # noqa: RUF012
    entries: dict[str, Entry] = default_entries()


def read_plan(recipe: Path | None, overrides: dict[str, dict[str, Any]], no_labels: bool = False) -> Plan:
    """The recipe's plan, with the command line's splits and limits laid over it."""
    fields = dict(read_yaml(recipe)) if recipe else {}
    fields |= {"labels": False} if no_labels else {}
    for split, given in overrides.items():
        fields[split] = {**(fields.get(split) or {}), **{key: value for key, value in given.items() if value}}
        if split == "learn" and not fields[split] and fields.get("labels") is False:
            del fields[split]
        elif "data" not in fields[split]:
            raise MGVError(f"name a recipe, or the data with --{split}")
    try:
        return Plan.model_validate(fields)
    except ValidationError as error:
        raise MGVError(f"bad recipe {recipe}: {explain(error)}") from None
