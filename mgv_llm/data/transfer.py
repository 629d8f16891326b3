"""A store as a text file, to back it up or to merge it into another."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mgv_llm.core.records.result import Result, parse_result
from mgv_llm.data.datasets import json_lines
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.pools import without_task
from mgv_llm.knowledge.store import Store

_MARK, _VERSION = "mgv_knowledge", 1
_SQLITE = b"SQLite format 3\0"


def export_lines(store: Store, models: Iterable[str]) -> Iterator[str]:
    """A header, then one episode a line. Policies are fitted from episodes, so these are all there is."""
    yield json.dumps({_MARK: _VERSION}) + "\n"
    for model in models:
        for episode in store.episodes(model):
            yield json.dumps(episode.to_dict()) + "\n"


def episodes_in(source: str) -> Iterator[Result]:
    """The episodes of an export, a results file or another store."""
    if _is_database(Path(source)):
        other = Store(source, writable=False)
        for model in other.models():
            yield from other.episodes(model)
        return
    line = 0
    for line, row in json_lines(source):
        if _MARK not in row:
            yield _episode(row, f"{source}, line {line},")
        elif row[_MARK] != _VERSION:
            raise MGVError(f"{source} has export format {row[_MARK]!r}; upgrade mgv-llm to read it")
    if not line:
        raise MGVError(f"{source} is empty")


def matching_models(store: Store, name: str | None) -> list[str]:
    """The stored models that `name` means: as shown, or as it is given to --model. None means all.

    A model has one entry for each stated task.
    """
    models = list(store.models())
    if name is None:
        return models
    found = [model for model in models if name in (model, without_task(model))]
    labels = {model: without_task(model).rpartition("@")[0] for model in models}
    found = found or [model for model, label in labels.items() if label in (name, Path(name).name)]
    if not found:
        raise MGVError(f"the store knows no model '{name}'; it holds {', '.join(models) or 'none'}")
    return found


def _episode(row: dict[str, Any], place: str) -> Result:
    """An edited row may be well formed and still spoil every later fit."""
    result = parse_result(row, place)
    if not (0 <= result.confidence <= 1 and 0 <= result.difficulty <= 1):
        raise MGVError(f"{place} is damaged: its confidence and difficulty must lie between 0 and 1")
    verdicts = (result.trace.right, *(attempt.right for attempt in result.trace.attempts))
    if any((right is None) != (result.gold is None) for right in verdicts):
        raise MGVError(f"{place} has a gold that it was not graded by; give labels with mgv feedback")
    return result


def _is_database(path: Path) -> bool:
    try:
        if not path.is_file():  # to look into a pipe would use it up
            return False
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) == _SQLITE
    except OSError:
        return False  # the line reader will say why
