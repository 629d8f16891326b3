"""Records inside other records: a file's one object, or a passage with its list of questions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mgv_llm.data.datasets.fields import CONTEXTS, WRAPPERS, FieldNames, plain_name, plain_path
from mgv_llm.data.datasets.row import FileRow
from mgv_llm.errors import MGVError

_MAX_LEVELS = 3  # an article, its paragraphs, their questions


def unwrapped(document: dict[str, Any], where: str, names: FieldNames) -> Any:
    """The records inside a file's only object, or the object itself when it is one problem."""
    contexts = (*CONTEXTS, *map(plain_name, names.context or ()))
    asking = [key for key in document if names.is_question(key)]
    lists = {
        key: value
        for key, value in document.items()
        if isinstance(value, list)
        and (key.lower() in ("questions", "problems") or any(_is_record(v, names) for v in value))
    }
    if asking and not (lists and all(plain_name(key) in contexts for key in asking)):
        is_path = plain_path(asking[0]) not in names.questions and names.question
        return document if is_path else _from_columns(document) or document
    if document and all(_is_record(value, names) for value in document.values()):
        if _is_record(document, names, levels=1):  # one problem inside a wrapper
            return document
        return [
            value if any(map(names.is_id, value)) else {"id": key, **value} for key, value in document.items()
        ]
    if len(lists) > 1:
        raise MGVError(
            f"{where}: holds several lists of problems ({', '.join(lists)}). Keep one in the file."
        )
    shared = {
        key: value for key, value in document.items() if plain_name(key) in contexts and key not in lists
    }
    for records in lists.values():
        return [shared | record if isinstance(record, dict) else record for record in records]
    return document


def flattened(row: FileRow, names: FieldNames, levels: int = _MAX_LEVELS) -> Iterator[FileRow]:
    """The row, or a row for each question in its list of them, which then has the outer fields too."""
    if not levels or any(names.is_question(name) for name, _ in row.fields):
        yield row
        return
    lists = [(name, value) for name, value in row.fields if _lists_records(value, names, levels)]
    if not lists:
        yield row
        return
    # A list of paragraphs looks like one of questions, when both call their words `text`.
    inner, records = min(lists, key=lambda each: plain_name(each[0]) in CONTEXTS)
    for position, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise MGVError(f"{row.where}: item {position} of {inner!r} is not an object")
        has_id = any(map(names.is_id, record))
        outer = [
            (name, value)
            for name, value in row.fields
            if name != inner and name not in record and not (has_id and names.is_id(name))
        ]
        child = replace(row, where=f"{row.where}, {inner} {position}", fields=[*outer, *record.items()])
        yield from flattened(child, names, levels - 1)


def _from_columns(document: dict[str, Any]) -> list[dict[str, Any]]:
    """Records from one list or index-to-value object a field, as data frames are saved."""
    columns = [dict(enumerate(value)) if isinstance(value, list) else value for value in document.values()]
    if not all(isinstance(column, dict) and column.keys() == columns[0].keys() for column in columns):
        return []
    if all(isinstance(cell, dict) for column in columns for cell in column.values()):
        return []  # the messages of one chat
    return [
        {key: column[index] for key, column in zip(document, columns, strict=True)} for index in columns[0]
    ]


def _is_record(value: Any, names: FieldNames, levels: int = _MAX_LEVELS) -> bool:
    """Whether the value has a question, in a field, in a wrapper or in a list of records."""
    if not isinstance(value, dict):
        return False
    return any(
        names.is_question(key)
        or (plain_name(key) in WRAPPERS and isinstance(inner, dict) and any(map(names.is_question, inner)))
        or _lists_records(inner, names, levels - 1)
        for key, inner in value.items()
    )


def _lists_records(value: Any, names: FieldNames, levels: int) -> bool:
    return levels > 0 and isinstance(value, list) and any(_is_record(each, names, levels) for each in value)
