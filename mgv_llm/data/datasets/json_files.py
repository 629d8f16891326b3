"""JSONL and JSON as rows, also where records lie inside others, as a passage's questions do."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mgv_llm.data.datasets.fields import (
    ANSWERS,
    CLASSES,
    CONTEXTS,
    HEADER_SEARCH_LINES,
    WRAPPERS,
    FieldNames,
    plain_name,
    plain_path,
)
from mgv_llm.data.datasets.file_row import FileRow, parsed_cell
from mgv_llm.data.datasets.files import Lines, opened, text_lines, text_origin
from mgv_llm.data.datasets.headers import NOTE, column_names, find_header
from mgv_llm.errors import MGVError

MAX_JSON_DEPTH = 100
_TOO_DEEP = f"JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels"
_SPACE = re.compile(r"\s*")
_MAX_LEVELS = 3  # an article, its paragraphs, their questions
_TURNS = "the items of {!r} were taken as turns of one conversation, and the gold as the answer to the last"
_EACH = "each item of {!r} was taken as a problem of its own"


def json_lines(source: str | Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object of a JSONL file, with its line number. Blank lines are skipped."""
    with opened(source) as (stream, name):
        # These are files that we wrote, which a shell may have turned into UTF-16.
        encoding = text_origin(stream.peek(), "utf-8").encoding
        for number, value in _line_values(text_lines(stream, name, encoding), name):
            if not isinstance(value, dict):
                raise MGVError(f"{name}, line {number}: expected a JSON object, found {str(value)[:60]}")
            yield number, value


def json_rows(lines: Lines, name: str, names: FieldNames) -> Iterator[FileRow]:
    """The records of JSONL, which streams, or of a JSON document. The content tells which it is."""
    head = list(islice(((number, line) for number, line in lines if line.strip()), 1))
    if not head:
        return
    lines = chain(head, lines)
    values = _document_values(lines, name) if _opens_document(head[0][1], name) else _line_values(lines, name)
    first = list(islice(values, 2))
    if len(first) > 1 and all(_is_cells(value) for _, value in first):
        yield from _table_rows([(f"{name}, line {at}", each) for at, each in chain(first, values)], names)
        return
    for number, value in chain(first, values):
        where = f"{name}, line {number}"
        if len(first) == 1 and isinstance(value, dict):
            value = _unwrapped(value, where, names)
        if isinstance(value, list):
            items = [(f"{name if len(first) == 1 else where}, item {at}", x) for at, x in enumerate(value, 1)]
            is_table = bool(value) and _is_cells(value[0])
            yield from _table_rows(items, names) if is_table else (_row(x, at, names) for at, x in items)
        else:
            yield _row(value, where, names)


def _opens_document(line: str, name: str) -> bool:
    if line.strip() in ("{", "[", "[{"):
        return True
    if name.lower().endswith((".jsonl", ".ndjson")):
        return False
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return True
    return False


def _line_values(lines: Lines, name: str) -> Iterator[tuple[int, Any]]:
    for number, line in lines:
        yield from _values(line.rstrip(), name, number)


def _document_values(lines: Lines, name: str) -> Iterator[tuple[int, Any]]:
    first, line = next(lines)
    return _values("".join([line, *(line for _, line in lines)]).rstrip(), name, first)


def _values(text: str, name: str, line: int) -> Iterator[tuple[int, Any]]:
    """The JSON values that follow one another in the text, each with the line on which it starts."""
    first_line, start, end = line, 0, 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        line += text.count("\n", start, space.end())
        start = space.end()
        try:
            value, end = _DECODER.raw_decode(text, start)
        except json.JSONDecodeError as error:
            where = f"{name}, line {first_line + error.lineno - 1}"
            cause = error.msg.removesuffix(" at").removesuffix(" starting")
            raise MGVError(f"{where}: is not valid JSON: {cause} at column {error.colno}") from error
        except ValueError as error:
            raise MGVError(f"{name}, line {line}: {error}") from error
        except RecursionError:
            raise MGVError(f"{name}, line {line}: {_TOO_DEEP}") from None
        if _too_deep(value):
            raise MGVError(f"{name}, line {line}: {_TOO_DEEP}")
        yield line, value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        for key, value in pairs:
            if fields[key] != value:
                raise ValueError(f"the key {key!r} appears twice in one object, with different values")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_object, strict=False)


def _too_deep(value: Any) -> bool:
    level = [value] if isinstance(value, list | dict) else []
    for _ in range(MAX_JSON_DEPTH):
        children = chain.from_iterable(item.values() if isinstance(item, dict) else item for item in level)
        level = [child for child in children if isinstance(child, (list, dict))]
        if not level:
            return False
    return True


def _is_cells(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and not any(isinstance(each, dict) for each in value)


def _table_rows(rows: list[tuple[str, Any]], names: FieldNames) -> Iterator[FileRow]:
    """Lists of cells are a table, whose first row may be a header. Two columns are a text and its label."""
    for where, cells in rows:
        if not isinstance(cells, list) or len(cells) != len(rows[0][1]):
            raise MGVError(f"{where}: is not a list of {len(rows[0][1])} cells, as the first row is")
    first, has_header = rows[0][1], bool(find_header([(0, rows[0][1])], names))
    titles = (
        list(map(str, first))
        if has_header
        else column_names([x for _, x in rows[:HEADER_SEARCH_LINES]], names)
    )
    if not titles and (len(first) > 2 or names.by_flag):
        raise names.no_question(rows[0][0], map(str, first))
    for where, cells in rows[has_header:]:
        fields = list(zip(titles or ("text", "label"), cells, strict=False))
        yield FileRow(where, fields, note="" if has_header else NOTE)


def _row(value: Any, where: str, names: FieldNames) -> FileRow:
    if value is None:
        return FileRow(where, [])
    if isinstance(value, str):
        return FileRow(where, [(names.question or "question", value)])
    if not isinstance(value, dict):
        raise MGVError(f"{where}: expected a JSON object, found {str(value)[:60]}")
    return FileRow(where, list(value.items()))


def _unwrapped(document: dict[str, Any], where: str, names: FieldNames) -> Any:
    """The records inside a file's only object, or the object itself when it is one problem."""
    contexts = (*CONTEXTS, *map(plain_name, names.context or ()), *names.in_template)
    asking = [key for key in document if names.is_question(key)]
    lists = {
        key: value
        for key, value in document.items()
        if isinstance(value, list)
        and (key.lower() in ("questions", "problems") or any(_is_record(v, names) for v in value))
    }
    if _fills_template(document, names) or (
        asking and not (lists and all(plain_name(key) in contexts for key in asking))
    ):
        if names.template:  # the objects that it names are a record's, unless their keys number the rows
            keys = (key for value in document.values() if isinstance(value, dict) for key in value)
            is_record = not all(map(str.isdecimal, keys))
        else:
            is_record = bool(names.question) and plain_path(asking[0]) not in names.questions
        return document if is_record else _from_columns(document) or document
    if any(map(_are_questions, document, document.values())) and any(
        plain_name(key) in (*contexts, *ANSWERS) for key in document
    ):
        return document
    if document and all(_is_record(value, names) for value in document.values()):
        if _is_record(document, names, levels=1):  # one problem inside a wrapper
            return document
        return [
            value if any(map(names.is_id, value)) else {"id": key, **value} for key, value in document.items()
        ]
    lists = lists or {
        key: value
        for key, value in document.items()
        if isinstance(value, list) and value and _is_cells(value[0]) and plain_name(key) not in contexts
    }
    if _are_texts(document.get("columns")) and lists.keys() == {"data"}:  # as pandas splits a frame
        return [document["columns"], *document["data"]]
    if len(lists) > 1:
        raise MGVError(
            f"{where}: holds several lists of problems ({', '.join(lists)}). Keep one in the file."
        )
    shared = {
        key: value for key, value in document.items() if plain_name(key) in contexts and key not in lists
    }
    for key, value in document.items():
        if plain_name(key) in (*CLASSES, "labels") and _are_texts(value):
            shared["classes"] = value
    for records in lists.values():
        return [shared | record if isinstance(record, dict) else record for record in records]
    return document


def flattened(row: FileRow, names: FieldNames, levels: int = _MAX_LEVELS) -> Iterator[FileRow]:
    """The row, or a row for each question in its list of them, which then has the outer fields too."""
    titles = [name for name, _ in row.fields]
    asking = [name for name in titles if names.is_question(name)]
    if not (names.template or names.question) and {"text"} >= set(map(plain_name, asking)):
        for name, value in row.fields:
            if _are_questions(name, listed := parsed_cell(value)):
                yield from _listed_questions(row, name, listed, names)
                return
    if not levels or (_fills_template(titles, names) if names.template else asking):
        yield row
        return
    if (
        len(row.fields) == 1
        and plain_name(titles[0]) not in WRAPPERS
        and _is_record(row.fields[0][1], names, 1)
    ):
        key, record = row.fields[0]  # one record under its id
        own = [] if any(map(names.is_id, record)) else [("id", key)]
        yield replace(row, fields=[*own, *record.items()])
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


def _fills_template(titles: Iterable[str], names: FieldNames) -> bool:
    outermost = {plain_name(each) for title in titles for each in (title, title.partition(".")[0])}
    return bool(names.template) and names.in_template <= outermost


def _are_texts(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, str) for each in value)


def _are_questions(name: str, value: Any) -> bool:
    return plain_name(name) == "questions" and _are_texts(value)


def _listed_questions(row: FileRow, title: str, questions: list[str], names: FieldNames) -> Iterator[FileRow]:
    """With one answer, the questions are a conversation. Otherwise each is a problem."""
    golds = {name: parsed_cell(value) for name, value in row.fields if plain_name(name) in names.answers}
    lists = {name: value for name, value in golds.items() if isinstance(value, list) and value}
    row = replace(row, asking=plain_name(title))

    def with_values(values: dict[str, Any], where: str, note: str) -> FileRow:
        fields = [(name, values.get(name, value)) for name, value in row.fields]
        return replace(row, where=where, fields=fields, note=note.format(title))

    if golds.keys() - lists.keys():
        *earlier, last = questions
        lead = ["Earlier questions:", *earlier, "", "Answer only this one:"] if earlier else []
        lasts = {name: each[-1] for name, each in lists.items() if len(each) == len(questions)}
        yield with_values({**lasts, title: "\n".join([*lead, last])}, row.where, _TURNS)
        return
    for name, each in lists.items():
        if len(each) != len(questions):
            raise MGVError(f"{row.where}: has {len(questions)} {title!r} but {len(each)} {name!r}")
    for index, question in enumerate(questions):
        own = {name: each[index] for name, each in lists.items()}
        yield with_values({**own, title: question}, f"{row.where}, {title} {index + 1}", _EACH)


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
