"""JSONL and JSON as rows, also where records lie inside others, as a passage's questions do."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mgv_llm.data.datasets.fields import HEADER_SEARCH_LINES, Flags, listed_in
from mgv_llm.data.datasets.file_row import FileRow, Rows, is_list_of, parsed_cell
from mgv_llm.data.datasets.files import Lines, marked_encoding, opened, text_lines
from mgv_llm.data.datasets.tables import NOTE, column_names, find_header
from mgv_llm.data.datasets.usual import ANSWERS, CLASSES, CONTEXTS, WRAPPERS, is_id, plain_name, plain_path
from mgv_llm.errors import MGVError

MAX_JSON_DEPTH = 100
_SPACE = re.compile(r"\s*")
_MAX_LEVELS = 3  # an article, its paragraphs, their questions
_TURNS = "the items of {!r} were taken as turns of one conversation, and the gold as the answer to the last"
_EACH = "each item of {!r} was taken as a problem of its own"


def json_lines(source: str | Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object of a JSONL file, with its line number. Blank lines are skipped."""
    with opened(source) as (stream, name):
        # These are files that we wrote, which a shell may have turned into UTF-16.
        encoding = marked_encoding(stream.peek()) or "utf-8"
        for number, value in _values(text_lines(stream, name, encoding), name):
            yield number, _as_object(value, f"{name}, line {number}")


def json_rows(lines: Lines, name: str, flags: Flags) -> Rows:
    """The records of JSONL, which streams, or of a JSON document. The content tells which it is."""
    number, text = next(((number, line) for number, line in lines if line.strip()), (1, ""))
    if _opens_document(text, name):
        text += "".join(line for _, line in lines)
    values = _values(chain([(number, text)], lines), name)
    first = list(islice(values, 2))
    placed = ((f"{name}, line {number}", value) for number, value in chain(first, values))
    if len(first) > 1 and all(_is_cells(value) for _, value in first):
        yield from _table_rows(list(placed), flags)
    for where, value in placed:
        if len(first) == 1 and isinstance(value, dict):
            value = _unwrapped(value, where, flags)
        if isinstance(value, list):
            items = [(f"{name if len(first) == 1 else where}, item {at}", x) for at, x in enumerate(value, 1)]
            is_table = bool(value) and _is_cells(value[0])
            yield from _table_rows(items, flags) if is_table else (_row(x, at, flags) for at, x in items)
        else:
            yield _row(value, where, flags)


def _opens_document(line: str, name: str) -> bool:
    if name.lower().endswith((".jsonl", ".ndjson")):
        return line.strip() in ("{", "[", "[{")
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return True
    return False


def _values(texts: Lines, name: str) -> Iterator[tuple[int, Any]]:
    """The JSON values that follow one another in each text, with the line on which each starts."""
    for first_line, text in texts:
        text, line, start, end = text.rstrip(), first_line, 0, 0
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            line, start = line + text.count("\n", start, space.end()), space.end()
            try:
                value, end = _DECODER.raw_decode(text, start)
                _check_depth([value], MAX_JSON_DEPTH)
            except json.JSONDecodeError as error:
                where = f"{name}, line {first_line + error.lineno - 1}"
                cause = error.msg.removesuffix(" at").removesuffix(" starting")
                raise MGVError(f"{where}: is not valid JSON: {cause} at column {error.colno}") from error
            except (ValueError, RecursionError) as error:
                too_deep = f"JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels"
                cause = too_deep if isinstance(error, RecursionError) else str(error)
                raise MGVError(f"{name}, line {line}: {cause}") from None
            yield line, value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    for key, value in pairs if len(fields) < len(pairs) else ():
        if fields[key] != value:
            raise ValueError(f"the key {key!r} appears twice in one object, with different values")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_object, strict=False)


def _check_depth(values: Iterable[Any], levels: int) -> None:
    for value in values:
        if isinstance(value, (list, dict)):
            if not levels:
                raise RecursionError
            _check_depth(value.values() if isinstance(value, dict) else value, levels - 1)


def _is_cells(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and not any(isinstance(each, dict) for each in value)


def _table_rows(rows: list[tuple[str, Any]], flags: Flags) -> Rows:
    """Lists of cells are a table, whose first row may be a header. Two columns are a text and its label."""
    for where, cells in rows:
        if not isinstance(cells, list) or len(cells) != len(rows[0][1]):
            raise MGVError(f"{where}: is not a list of {len(rows[0][1])} cells, as the first row is")
    first, head = list(map(str, rows[0][1])), [(0, cells) for _, cells in rows[:HEADER_SEARCH_LINES]]
    titles = first if (has_header := bool(find_header(head[:1], flags))) else column_names(head, flags)
    if not titles and (len(first) > 2 or flags.by_flag):
        raise flags.no_question(rows[0][0], first)
    for where, cells in rows[has_header:]:
        fields = list(zip(titles or ("text", "label"), cells, strict=False))
        yield FileRow(where, fields, note="" if has_header else NOTE)


def _row(value: Any, where: str, flags: Flags) -> FileRow:
    if isinstance(value, str):
        value = {flags.question_field or "question": value}
    return FileRow(where, [] if value is None else list(_as_object(value, where).items()))


def _as_object(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise MGVError(f"{where}: expected a JSON object, found {str(value)[:60]}")
    return value


def _unwrapped(document: dict[str, Any], where: str, flags: Flags) -> Any:
    """The records inside a file's only object, or the object itself when it is one problem."""
    named = (*CONTEXTS, *map(plain_name, listed_in(flags.context_field)), *flags.in_template)
    contexts = {key for key in document if plain_name(key) in named}
    asking = list(filter(flags.is_question, document))
    arrays = {key: value for key, value in document.items() if isinstance(value, list)}
    lists = [x for x in arrays if x.lower() in ("questions", "problems") or _lists_records(arrays[x], flags)]
    if _fills_template(document, flags) or (asking and not (lists and contexts >= set(asking))):
        if flags.template:  # the objects that it names are a record's, unless their keys number the rows
            keys = (key for value in document.values() if isinstance(value, dict) for key in value)
            is_record = not all(map(str.isdecimal, keys))
        else:
            is_record = bool(flags.question_field) and plain_path(asking[0]) not in flags.questions
        return document if is_record else _from_columns(document) or document
    has_gold = any(plain_name(key) in ANSWERS for key in document)
    if (contexts or has_gold) and any(map(_are_questions, document, document.values())):
        return document
    if document and all(_is_record(value, flags) for value in document.values()):
        is_wrapped = _is_record(document, flags, levels=1)  # one problem inside a wrapper
        return document if is_wrapped else list(map(_with_id, document, document.values()))
    lists = lists or [key for key, x in arrays.items() if x and _is_cells(x[0]) and key not in contexts]
    if is_list_of(document.get("columns"), str) and lists == ["data"]:  # as pandas splits a frame
        return [document["columns"], *document["data"]]
    if len(lists) > 1:
        raise MGVError(f"{where}: holds several lists of problems ({', '.join(lists)}). Keep one of them.")
    shared = {key: value for key, value in document.items() if key in contexts and key not in lists}
    for key, value in arrays.items():
        if plain_name(key) in (*CLASSES, "labels") and is_list_of(value, str):
            shared["classes"] = value
    return [shared | x if isinstance(x, dict) else x for x in arrays[lists[0]]] if lists else document


def _with_id(key: str, record: dict[str, Any]) -> dict[str, Any]:
    return record if any(map(is_id, record)) else {"id": key, **record}


def flattened(row: FileRow, flags: Flags, levels: int = _MAX_LEVELS) -> Rows:
    """The row, or a row for each question in its list of them, which then has the outer fields too."""
    titles = [name for name, _ in row.fields]
    asking = set(map(plain_name, filter(flags.is_question, titles)))
    may_list_questions = asking <= {"text"} and not (flags.template or flags.question_field)
    for name, value in row.fields if may_list_questions else ():
        if _are_questions(name, listed := parsed_cell(value)):
            yield from _listed_questions(row, name, listed, flags)
            return
    only = row.fields[0][1] if len(titles) == 1 and plain_name(titles[0]) not in WRAPPERS else None
    if not levels or (_fills_template(titles, flags) if flags.template else asking):
        yield row
    elif _is_record(only, flags, 1):
        yield replace(row, fields=list(_with_id(*row.fields[0]).items()))  # one record under its id
    elif lists := [(name, value) for name, value in row.fields if _lists_records(value, flags, levels)]:
        # A list of paragraphs looks like one of questions, when both call their words `text`.
        inner, records = min(lists, key=lambda each: plain_name(each[0]) in CONTEXTS)
        for position, record in enumerate(records, 1):
            where = f"{row.where}, {inner} {position}"
            has_id = any(map(is_id, _as_object(record, where)))
            own = {inner, *record, *(filter(is_id, titles) if has_id else ())}
            fields = [*(pair for pair in row.fields if pair[0] not in own), *record.items()]
            yield from flattened(replace(row, where=where, fields=fields), flags, levels - 1)
    else:
        yield row


def _fills_template(titles: Iterable[str], flags: Flags) -> bool:
    outermost = {plain_name(each) for title in titles for each in (title, title.partition(".")[0])}
    return bool(flags.template) and flags.in_template <= outermost


def _are_questions(name: str, value: Any) -> bool:
    return plain_name(name) == "questions" and is_list_of(value, str)


def _listed_questions(row: FileRow, title: str, questions: list[str], flags: Flags) -> Rows:
    """With one answer, the questions are a conversation. Otherwise each is a problem."""
    golds = {name: parsed_cell(value) for name, value in row.fields if plain_name(name) in flags.answers}
    lists = {name: value for name, value in golds.items() if isinstance(value, list) and value}

    def asking(question: str, index: int, where: str, note: str) -> FileRow:
        own = {name: each[index] for name, each in lists.items() if len(each) == len(questions)}
        fields = [(name, (own | {title: question}).get(name, value)) for name, value in row.fields]
        return replace(row, where=where, fields=fields, note=note.format(title), asking=plain_name(title))

    if golds.keys() - lists.keys():
        *earlier, last = questions
        lead = ["Earlier questions:", *earlier, "", "Answer only this one:"] if earlier else []
        return iter([asking("\n".join([*lead, last]), -1, row.where, _TURNS)])
    for name, each in lists.items():
        if len(each) != len(questions):
            raise MGVError(f"{row.where}: has {len(questions)} {title!r} but {len(each)} {name!r}")
    return (asking(x, at, f"{row.where}, {title} {at + 1}", _EACH) for at, x in enumerate(questions))


def _from_columns(document: dict[str, Any]) -> list[dict[str, Any]]:
    """Records from one list or index-to-value object a field, as data frames are saved."""
    columns = [dict(enumerate(value)) if isinstance(value, list) else value for value in document.values()]
    if not all(isinstance(column, dict) and column.keys() == columns[0].keys() for column in columns):
        return []
    if all(isinstance(cell, dict) for column in columns for cell in column.values()):
        return []  # the messages of one chat
    return [{key: column[at] for key, column in zip(document, columns, strict=True)} for at in columns[0]]


def _is_record(value: Any, flags: Flags, levels: int = _MAX_LEVELS) -> bool:
    """Whether the value has a question, in a field, in a wrapper or in a list of records."""
    return isinstance(value, dict) and any(
        flags.is_question(key)
        or (plain_name(key) in WRAPPERS and isinstance(inner, dict) and any(map(flags.is_question, inner)))
        or _lists_records(inner, flags, levels - 1)
        for key, inner in value.items()
    )


def _lists_records(value: Any, flags: Flags, levels: int = _MAX_LEVELS) -> bool:
    return levels > 0 and isinstance(value, list) and any(_is_record(each, flags, levels) for each in value)
