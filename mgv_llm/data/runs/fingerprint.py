"""What marks a row as one run's: what the user asked for, and not the defaults that filled in the rest."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from mgv_llm.backends.locating import DEMO, named_model
from mgv_llm.core.config import Config
from mgv_llm.core.config.settings import PLACEMENT
from mgv_llm.core.config.yaml_file import read_yaml
from mgv_llm.core.records.result import Result
from mgv_llm.digest import digest

_HALF = 10  # hex digits
_FROM_FLAGS = ("task", "escalation")
_Written = Path | Mapping[str, Any] | Config | None


@dataclass(frozen=True, slots=True)
class Command:
    """The arguments that can change an answer."""

    model: str | None
    remote: bool
    controller: str
    seed: int
    no_learn: bool
    max_risk: float | None
    budget: int | None


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """`text` has two halves, and a row that shares either is this run's.

    One is of the settings as they were written, and so outlives a change of defaults. The other is of their
    effect, and so outlives a rewording.
    """

    text: str
    plain_command: Command | None = None  # None if a task is stated or a larger model is named

    def knows(self, other: str) -> bool:
        halves = other[:_HALF] == self.text[:_HALF], other[_HALF:] == self.text[_HALF:]
        return any(halves) if len(other) == len(self.text) == 2 * _HALF else all(halves)

    def fits(self, result: Result) -> bool:
        """For a row of format 1, whose fingerprint depends on defaults that are gone: by what it shows."""
        command, is_bounded = self.plain_command, result.abstained or result.trace.risk_threshold is not None
        if not command or command.controller != result.controller:
            return False
        return command.max_risk is None or is_bounded or bool(result.error)


def fingerprint(command: Command, config: Config, path: _Written, dtype: str | None) -> Fingerprint:
    """`config` was loaded from the file at `path`, or from settings in memory, with `dtype` laid over it."""
    model, remote, controller, *rest = astuple(command)
    model = named_model(model) if remote else Path(named_model(model) or DEMO).name
    given = _given(config, path, dtype)
    if config.effort != "medium":
        given["effort"] = {"level": config.effort}
    # The task and the escalation may also come from flags, and instructions from a file of their own.
    in_force = config.behaviour()
    given = {name: values for name, values in given.items() if name not in _FROM_FLAGS}
    given |= {name: in_force[name] for name in _FROM_FLAGS if name in in_force}
    written, effect = (
        digest(model, remote, controller, settings, *rest) for settings in ({"given": given}, in_force)
    )
    is_plain = not (config.task.name or config.escalation.model)
    return Fingerprint(written[:_HALF] + effect[:_HALF], command if is_plain else None)


def _given(config: Config, path: _Written, dtype: str | None) -> dict[str, dict[str, Any]]:
    """The settings that the user wrote, apart from those that only say where the model runs."""
    # A pipe has been read already, and reading it again would give nothing or wait for ever.
    written: Mapping[str, Any] = config.behaviour() if path else {}
    if isinstance(path, Path) and path.is_file():
        written = read_yaml(path)
    given = {name: dict(values or {}) for name, values in written.items() if name not in ("server", "effort")}
    model = given.get("model", {}) | ({"dtype": dtype} if dtype else {})
    given["model"] = {key: value for key, value in model.items() if key not in PLACEMENT}
    checked = config.model_dump(mode="json")  # where a 1 has become 1.0
    return {
        name: values if name == "strategies" else {key: checked[name].get(key, values[key]) for key in values}
        for name, values in given.items()
        if values
    }
