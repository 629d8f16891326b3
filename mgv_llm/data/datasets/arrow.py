"""Parquet and Arrow files, and datasets that were saved to a folder or lie on the Hugging Face Hub."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from io import BufferedReader
from itertools import count
from pathlib import Path
from typing import Any

from mgv_llm.data.datasets.file_row import FileRow, Origin, Rows
from mgv_llm.data.datasets.files import check_limits, reading
from mgv_llm.errors import MGVError, import_extra

SHORT_NAMES = {
    "gsm8k": ("openai/gsm8k", "main"),
    "math-500": ("HuggingFaceH4/MATH-500", None),
    "svamp": ("ChilleD/SVAMP", None),
    "aqua": ("deepmind/aqua_rat", "raw"),
    "aime": ("HuggingFaceH4/aime_2024", None),
    "arc": ("allenai/ai2_arc", "ARC-Challenge"),
    "bbh": ("lukaemon/bbh", None),
}
_SPLITS = ("test", "validation", "dev", "train")  # in order of preference
_REACH_SECONDS = 3
_BATCH_ROWS = 64  # few, since a small file can spell a long text that every row repeats


def arrow_rows(stream: BufferedReader, name: str, *, is_parquet: bool) -> Rows:
    """The rows of Parquet, of the Arrow stream that `datasets` saves, or of an Arrow file (Feather)."""
    kind, module = ("a Parquet file", "pyarrow.parquet") if is_parquet else ("an Arrow file", "pyarrow.ipc")
    library = import_extra(module, "datasets", f"Reading {kind}")

    def batches() -> Iterable[Any]:
        stream.seek(0)
        if is_parquet:
            file = library.ParquetFile(stream)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            check_limits(name, rows=file.metadata.num_rows, bytes=sum(x.total_byte_size for x in groups))
            return file.iter_batches(_BATCH_ROWS, use_threads=False)
        if stream.peek().startswith(b"ARROW1"):
            return map((file := library.open_file(stream)).get_batch, range(file.num_record_batches))
        return library.open_stream(stream)

    with reading(name, kind):
        rows = size = 0
        for batch in batches():
            rows, size = rows + batch.num_rows, size + batch.nbytes
            check_limits(name, rows=rows, bytes=size)
        yield from _rows(batches(), name)


def saved_rows(folder: Path, name: str) -> Rows:
    datasets = import_extra("datasets", "datasets", "Reading a saved dataset")
    with reading(name, "a folder that save_to_disk wrote"):
        saved = datasets.load_from_disk(str(folder.resolve()))
    return _split_rows(saved if isinstance(saved, Mapping) else {"": saved}, None, name, "name its folder")


def hub_rows(name: str) -> Rows | None:
    """The rows of `NAME[:subset][:split]` or `hf:owner/name[:subset][:split]`, or None for anything else."""
    first, *parts = name.removeprefix("hf:").split(":")
    if not (name.startswith("hf:") or first.lower() in SHORT_NAMES):
        return None
    repository, usual = (first, None) if name.startswith("hf:") else SHORT_NAMES[first.lower()]
    if len(parts) > 2 or repository.count("/") != 1 or not all(repository.split("/")):
        raise MGVError(f"{name}: write a dataset as NAME[:subset][:split] or hf:owner/name[:subset][:split]")
    subset, split = ("", parts[0]) if len(parts) == 1 and parts[0] in _SPLITS else (*parts, "", "")[:2]
    if repository == SHORT_NAMES["bbh"][0] and not subset:
        raise MGVError(f"{name}: BBH is a suite of tasks. Name one, as in bbh:date_understanding.")
    return _split_rows(_load(repository, subset or usual, name), split, name, "end the name in :SPLIT")


def _split_rows(splits: Mapping[str, Any], wanted: str | None, name: str, advice: str) -> Rows:
    split = wanted or next((split for split in _SPLITS if split in splits), next(iter(splits), ""))
    if split not in splits:
        raise MGVError(f"{name}: has no split {split!r}. Its splits are: {', '.join(splits)}")
    check_limits(name, rows=splits[split].num_rows)
    note = f"took the split {split!r} of {', '.join(splits)}; for another, {advice}"
    return _rows(splits[split].data.to_batches(_BATCH_ROWS), name, "" if wanted or len(splits) == 1 else note)


def _rows(batches: Iterable[Any], name: str, note: str = "") -> Rows:
    places = (f"{name}, row {number}" for number in count(1))
    for batch in batches:
        titles, classes, origin = batch.schema.names, class_names(batch.schema), Origin(schema=batch.schema)
        # Python's times have no nanoseconds, so for writing them again such columns stay in Arrow's types.
        exact = {at: column for at, column in enumerate(batch.columns) if "time64[ns]" in str(column.type)}
        # By way of text, a 32-bit 0.1 stays 0.1 instead of becoming 0.10000000149.
        columns = [c.cast("string").cast("double") if c.type == "float32" else c for c in batch.columns]
        for index, values in enumerate(zip(*(column.to_pylist() for column in columns), strict=True)):
            fields = list(zip(titles, values, strict=True))
            cells = [(x, exact[at][index] if at in exact else value) for at, (x, value) in enumerate(fields)]
            yield FileRow(next(places), fields, note=note, classes=classes, origin=origin, cells=cells)


def class_names(schema: Any) -> dict[str, tuple[str, ...]]:
    """The names of each column of classes, which `datasets` keeps in the schema."""
    found = {}
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        for title, each in json.loads(schema.metadata[b"huggingface"])["info"]["features"].items():
            # A list of classes is written as a list of one feature, or as an object that holds it.
            match each[0] if isinstance(each, list) else each.get("feature", each):
                case {"names": list(names)}:
                    found[title] = tuple(names)
    return found


def _load(repository: str, subset: str | None, name: str) -> Any:
    import httpx

    datasets = import_extra("datasets", "datasets", f"Loading {name} from the hub")
    was_offline, cause = datasets.config.HF_HUB_OFFLINE, "offline mode is on (HF_HUB_OFFLINE)"
    try:
        if not was_offline:
            httpx.head(datasets.config.HF_ENDPOINT, timeout=_REACH_SECONDS)
    except httpx.TransportError:
        # Told that it is offline, the library turns to its cache at once instead of retrying.
        datasets.config.HF_HUB_OFFLINE, cause = True, "the network is unreachable"
    try:
        return datasets.load_dataset(repository, subset)
    except Exception as error:  # the library has no common base for its network, layout and parsing errors
        if datasets.config.HF_HUB_OFFLINE and isinstance(error, ConnectionError):
            raise MGVError(
                f"{name}: {repository} is not in the local cache, and {cause}. "
                "Run this once with a connection to the Hugging Face Hub, "
                "or download the dataset elsewhere and give the file's path."
            ) from error
        raise MGVError(f"{name}: cannot load {repository}: {error}") from error
    finally:
        datasets.config.HF_HUB_OFFLINE = was_offline
