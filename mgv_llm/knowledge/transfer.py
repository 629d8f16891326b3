"""A store as a text file, to back it up or to merge it into another."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from mgv_llm.datasets import json_lines
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.store import Store
from mgv_llm.result import Result, parse_result

_HEADER = {"mgv_knowledge": 1}
_SQLITE = b"SQLite format 3\0"


def export_lines(store: Store, models: Iterable[str]) -> Iterator[str]:
    """A header, then one episode a line. Policies are fitted from episodes, so these are all there is."""
    yield json.dumps(_HEADER) + "\n"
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
    for line, row in json_lines(source):
        if row.keys() != _HEADER.keys():
            yield parse_result(row, f"{source}, line {line},")
        elif row != _HEADER:
            raise MGVError(f"{source} was exported by a newer release; upgrade mgv-llm to read it")


def matching_models(store: Store, name: str | None) -> list[str]:
    """The stored models that `name` means: as shown, or as it is given to --model. None means all."""
    models = list(store.models())
    if name is None:
        return models
    found = [
        model for model in models if name == model or model.rpartition("@")[0] in (name, Path(name).name)
    ]
    if not found:
        raise MGVError(f"the store knows no model '{name}'; it holds {', '.join(models) or 'none'}")
    return found


def _is_database(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.is_file() and file.read(len(_SQLITE)) == _SQLITE
    except OSError:
        return False  # the line reader will say why
