"""One record of any source, before its fields have a meaning."""

import ast
import datetime
import json
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any
from warnings import catch_warnings

from mgv_llm.errors import MGVError

# JSON can spell half of a surrogate pair, which no tokenizer or UTF-8 file accepts.
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")
_MAX_LITERAL_CHARS = 100_000
# What databases, R, pandas and spreadsheets write in a cell that has no value.
NO_VALUE = frozenset(("NULL", "null", "\\N", "NA", "N/A", "n/a", "#N/A", "NaN", "nan"))


@dataclass(slots=True)
class Origin:
    """How the rows of a source were written. Its reader fills this in as it finds out."""

    suffix: str = ""  # of a text file
    separator: str = ""  # of a table in text
    encoding: str = "utf-8"
    has_mark: bool = False  # a byte-order mark
    newline: str = "\n"
    sheet: str = ""  # of a workbook
    schema: Any = None  # of Arrow or Parquet


class NumberText(str):
    """A workbook's number as its format shows it. Its point is a decimal point, whatever the file's is."""


@dataclass(frozen=True, slots=True)
class FileRow:
    """`where` names the file and line for messages. Numbers `in_table` may be written in a local style."""

    where: str
    fields: list[tuple[str, Any]]
    in_table: bool = False
    note: str = ""  # what the reader of the source assumed, for the user to see
    classes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the schema's, by field
    asking: str | None = None  # the field that holds the question, where its name is not a usual one
    has_only_wrong_options: bool = False
    from_python: bool = False  # so its question, id and gold are exactly what the caller meant
    origin: Origin = field(default_factory=Origin)
    cells: list[tuple[str, Any]] | None = None  # the fields as they came, where reading changed them
    proposal: Any = None  # the value of the field that is to be checked, which is not among `fields`


Rows = Iterator[FileRow]


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A cell that stops the reading only if its column turns out to be needed."""

    cause: str
    text: str

    def __str__(self) -> str:
        return self.text


@contextmanager
def located(where: str) -> Iterator[None]:
    """Makes the message of any fault start with the place of the row that is being read."""
    try:
        yield
    except MGVError as error:
        raise MGVError(f"{where}: {str(error).removeprefix(f'{where}: ')}") from None


def is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value in (None, [], {}) or (isinstance(value, float) and math.isnan(value))


def is_list_of(value: Any, kind: Any) -> bool:
    """False for an empty list."""
    return isinstance(value, list) and bool(value) and all(isinstance(each, kind) for each in value)


def as_text(value: object, what: str) -> str:
    """A cell or JSON scalar as trimmed text, empty when it is missing."""
    if is_blank(value):
        return ""
    if isinstance(value, Unreadable):
        raise MGVError(f"{what} cannot be read: {value.cause}")
    if isinstance(value, float | Decimal):
        digits = f"{Decimal(str(value)):f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    if isinstance(value, datetime.date | datetime.time):
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, str | int):
        raise MGVError(f"{what} is a {type(value).__name__} ({str(value)[:60]}), not text or a number")
    text = _HALF_CHARACTER.sub("\ufffd", str(value)).replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text).strip()


def as_json(value: Any) -> Any:
    """The value as a results file can hold it. Binary data, such as a picture, is left out."""
    text = json.dumps(value, ensure_ascii=False, default=lambda x: None if isinstance(x, bytes) else str(x))
    return json.loads(_HALF_CHARACTER.sub("\ufffd", text), parse_constant=lambda _: None)


def parsed_cell(value: Any) -> Any:
    """The list or object that a text spells in JSON or Python; any other value as it is."""
    if not isinstance(value, str) or len(value) > _MAX_LITERAL_CHARS or value.lstrip()[:1] not in ("[", "{"):
        return value
    with suppress(ValueError, RecursionError):
        return json.loads(value)
    # numpy prints no commas between strings, and Python would read them as one.
    if not re.search(r"""['"]\s+['"]""", value):
        with (
            suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError),
            catch_warnings(action="ignore"),
        ):
            if isinstance(parsed := ast.literal_eval(value.strip()), list | dict):
                return parsed
    return value
