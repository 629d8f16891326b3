"""From a source to its problems: rows, drafts, settled gold, a fair order of options, and unique ids."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from mgv_llm.answers import AnswerForm, form_in_force
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets.arrow import SHORT_NAMES, arrow_rows, hub_rows, saved_rows
from mgv_llm.data.datasets.choices import LETTER, TEXT, find_options
from mgv_llm.data.datasets.drafts import DraftProblem, Drafts, resolved
from mgv_llm.data.datasets.fields import FIELD_SEARCH_ROWS, HEADER_SEARCH_LINES, Fields, Flags, no_such_field
from mgv_llm.data.datasets.file_row import FileRow, Origin, Rows, Unreadable, as_text, is_blank, located
from mgv_llm.data.datasets.files import Lines, check_limits, opened, text_file
from mgv_llm.data.datasets.gold import as_label, gold_fields
from mgv_llm.data.datasets.json_files import flattened, json_rows
from mgv_llm.data.datasets.layout import SAMPLE_ROWS, Layout, suggested_flags
from mgv_llm.data.datasets.row_parser import drafted, without_proposal
from mgv_llm.data.datasets.source_table import memo_path, without_added
from mgv_llm.data.datasets.tables import is_table, table_rows
from mgv_llm.data.datasets.usual import CONTEXTS, plain_name
from mgv_llm.data.datasets.workbooks import workbook_rows
from mgv_llm.errors import MGVError

_SAMPLE = Path(__file__).with_name("sample.jsonl")
_OLD_OFFICE_FILE = b"\xd0\xcf\x11\xe0"
_PLAIN_TEXT = "read as plain text, with a question on each line"
_JSON_START = re.compile(r"""\s*(\{\s*["'}]|\[\s*[\[{"\]]|[\[{]\s*$)""")
_RIGHT = ("correctanswer", "rightanswer", "trueanswer", "bestanswer", "correct")
_TOTAL = re.compile(r"(?i)(?:(?:grand |sub-?)?totals?|sum|average|summe|gesamt|合计|合計|итого)\W*")


class NoSuchSource(MGVError):
    """What was named is neither a file nor a dataset."""


def read_problems(
    source: str | Path, *, encoding: str | None = None, layout: Layout | None = None, **stated: Any
) -> Iterator[Problem]:
    """The problems of a file, a saved folder, standard input ("-"), "sample" or a hub dataset, in order.

    `stated` are the fields of `Flags`, and `layout` is told what each field was taken for.
    Reading is lazy, so a fault raises MGVError when its row is reached.
    """
    flags, layout = Flags(**stated), layout or Layout()
    is_ours = bool(Path(source).name) and os.path.exists(memo_path(Path(os.path.expanduser(source))))
    rows = _without_asides(_source_rows(source, flags, encoding), flags, layout)
    drafts = drafts_of(rows, flags, layout, FIELD_SEARCH_ROWS, is_ours=is_ours)
    return with_unique_ids(settled(drafts, flags, layout), source)


def drafts_of(records: Rows, flags: Flags, layout: Layout, sample: int, *, is_ours: bool = False) -> Drafts:
    """A draft for each problem in the records, of which `sample` may be read ahead to find the fields."""

    def rows() -> Rows:
        for record in records:
            for row in flattened(record, flags):
                if layout.table:
                    layout.table.add(row if row is record else replace(row, cells=None))
                own = without_added(row, flags, layout.note, is_ours=is_ours)
                if name := flags.proposed_field:
                    # It is read from the row as it came, since it may be an earlier run's answer.
                    layout.see(fields := Fields(row, flags))
                    if fields.has(name):
                        layout.taken["proposed"][name] = None
                        own = replace(without_proposal(own, flags, name), proposal=fields.at(name))
                yield own

    for row in _with_right_option(_with_known_fields(rows(), flags, sample), flags, min(sample, SAMPLE_ROWS)):
        yield drafted(row, flags, layout)


def settled(drafts: Drafts, flags: Flags, layout: Layout, *, is_stream: bool = False) -> Iterator[Problem]:
    """The drafts as problems."""
    for draft in resolved(drafts, flags, layout, is_stream=is_stream):
        with located(draft.where):
            problem = _finished(draft, flags.form)
        layout.count(problem, draft.where, is_shuffled=draft.is_shuffled)
        yield problem


def with_unique_ids(problems: Iterator[Problem], source: str | Path) -> Iterator[Problem]:
    # Keyed by text, because 7 and "7" are one id on a command line.
    uses: dict[str, int] = {}
    for position, problem in enumerate(problems):
        check_limits(str(source), rows=position + 1)
        own = unique = position if problem.id is None else problem.id
        while str(unique) in uses:
            uses[str(own)] += 1
            unique = f"{own}#{uses[str(own)]}"
        uses[str(unique)] = 1
        yield replace(problem, id=unique)
    if not uses:
        raise MGVError(f"{'standard input' if str(source) == '-' else source}: holds no problems")


def _source_rows(source: str | Path, flags: Flags, encoding: str | None) -> Rows:
    name = str(source)
    path = os.path.expanduser(name)
    if name == "-" or (os.path.exists(path) and not os.path.isdir(path)):
        return _file_rows(source, flags, encoding)
    if any(os.path.isfile(Path(path, index)) for index in ("state.json", "dataset_dict.json")):
        return saved_rows(Path(path), name)
    if name == "sample":
        return _file_rows(_SAMPLE, flags, None)
    if rows := hub_rows(name):
        return rows
    if os.path.isdir(path):
        raise MGVError(f"{name}: is a folder, and not one that save_to_disk wrote. Name one file in it.")
    raise NoSuchSource(
        f"{name}: no such file or dataset. Datasets are: sample, {', '.join(SHORT_NAMES)} and hf:owner/name."
    )


def _file_rows(source: str | Path, flags: Flags, encoding: str | None) -> Rows:
    with opened(source) as (stream, name):
        check_limits(name, bytes=os.fstat(stream.fileno()).st_size)
        magic, suffix = stream.peek(), Path(re.sub(r"\.(gz|gzip|bz2|xz|zst)$", "", name.lower())).suffix
        if magic.startswith(_OLD_OFFICE_FILE):
            raise MGVError(f"{name}: is an old or password-protected Office file. Save it as xlsx or CSV.")
        if magic.startswith(b"PAR1") or suffix == ".parquet":
            yield from arrow_rows(stream, name, is_parquet=True)
        elif magic.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")) or suffix in (".arrow", ".feather"):
            yield from arrow_rows(stream, name, is_parquet=False)
        elif magic.startswith(b"PK\x03\x04") or suffix == ".xlsx":
            yield from workbook_rows(stream, name, flags)
        else:
            origin, lines = text_file(stream, name, encoding)
            yield from _text_rows(lines, name, flags, replace(origin, suffix=suffix))


def _text_rows(lines: Lines, name: str, flags: Flags, origin: Origin) -> Rows:
    head = list(islice(lines, HEADER_SEARCH_LINES))
    lines, first = chain(head, lines), next((line.strip() for _, line in head if line.strip()), "")
    if origin.suffix in (".csv", ".tsv"):
        return table_rows(lines, name, flags, origin)
    if origin.suffix in (".json", ".jsonl", ".ndjson") or _JSON_START.match(first):
        return json_rows(lines, name, flags)
    if first and is_table(head, flags):
        return table_rows(lines, name, flags, origin)
    if origin.suffix not in ("", ".txt", ".text"):
        raise MGVError(
            f"{name}: {origin.suffix} is not a known format. "
            "Give JSONL, JSON, CSV, TSV, Parquet, Arrow, xlsx, or .txt with a problem a line."
        )
    filled = ((f"{name}, line {number}", line) for number, line in lines if line.strip())
    return (FileRow(where, [("question", line)], note=_PLAIN_TEXT, origin=origin) for where, line in filled)


def _without_asides(rows: Rows, flags: Flags, layout: Layout) -> Rows:
    """A table's blank rows and its totals are no problems. A record with an empty question is one."""
    for row in rows:
        filled = [value for _, value in row.fields if not is_blank(value)]
        if not row.in_table:
            if filled or any(flags.is_question(name) for name, _ in row.fields):
                yield row
        elif filled and not _are_totals(*filled):
            yield row
        else:
            if filled or any(not is_blank(value) for _, value in row.cells or ()):
                layout.note(f"{row.where}: holds totals, so it is no problem")
            if layout.table:
                layout.table.add(row, is_problem=False)


def _are_totals(first: Any, *others: Any) -> bool:
    are_numbers = all(isinstance(x, Unreadable) or not re.search(r"[^\W\d]", str(x)) for x in others)
    return bool(others and are_numbers and _TOTAL.fullmatch(str(first).strip()))


def _with_known_fields(rows: Rows, flags: Flags, sample: int) -> Rows:
    """The rows, once the first of them have shown the fields that are needed."""
    head, has_question, missing = [], bool(flags.template), flags.by_flag
    for row in islice(rows, sample):
        head.append(fields := Fields(row, flags))
        has_question |= bool(fields.questions())
        missing = [(flag, name) for flag, name in missing if not fields.has(name)]
        # The rows of a table all have the same fields.
        if (has_question and not missing) or (row.in_table and not has_question and len(head) == 20):
            break
    if not head:
        return
    rows, first = chain((fields.row for fields in head), rows), head[0].row
    titles = list(dict.fromkeys(filter(None, head[0].titles.values())))
    if not has_question and not flags.question_field and (asking := _field_that_asks(head)):
        rows = (replace(row, asking=asking) for row in rows)
    elif not has_question and first.from_python and not flags.question_field:
        raise MGVError(
            f"{first.where}: needs the key 'question'; this one has: {', '.join(titles)[:300]}. "
            f"Name another key, or build the question as {suggested_flags(head) or '--template'} does."
        )
    elif not has_question:
        raise flags.no_question(first.where, titles, suggested_flags(head), first.in_table)
    if missing:
        raise no_such_field(first.where, *missing[0], titles)
    yield from rows


def _field_that_asks(head: list[Fields]) -> str | None:
    """The one field that holds questions and is named for them, or a context that has nothing beside it."""
    names = [plain_name(title) for title, _ in head[0].row.fields]

    def mostly(name: str, pattern: str) -> bool:
        texts = [fields.get(name) for fields in head]
        return sum(isinstance(x, str) and bool(re.search(pattern, x)) for x in texts) > len(texts) / 2

    named = [name for name in names if "question" in name and mostly(name, r"[?？]|(?:\S+ ){4}")]
    contexts = [name for name in names if name in CONTEXTS]
    found = named or [name for name in contexts if mostly(name, r"(?:[?？]|\b(?:Answer|A):)\s*\Z")]
    return found[0] if len(found) == 1 else None


def _with_right_option(rows: Rows, flags: Flags, sample: int) -> Rows:
    """The rows, marked if their options are only the wrong answers and the right one has its own field."""
    head, readings = [], []
    for row in islice(rows, 0 if flags.answer_as else sample):
        head.append(row)
        golds = gold_fields(fields := Fields(row, flags), has_options=True)[:1]
        with located(row.where):
            options = find_options(fields) if set(golds) & set(_RIGHT) else None
            if not options or options.right is not None or isinstance(fields.get(golds[0]), list | dict):
                break
            if text := as_text(fields.get(golds[0]), "the answer"):
                readings.append(options.readings(text))
        if any(each.keys() & {LETTER, TEXT} for each in readings):
            readings.clear()
            break
    # A small number may be a position by chance, so not every gold has to be unreadable.
    is_apart = bool(readings) and 3 * readings.count({}) >= len(readings)
    for row in chain(head, rows):
        yield replace(row, has_only_wrong_options=True) if is_apart else row


def _finished(draft: DraftProblem, stated: AnswerForm | None) -> Problem:
    """The problem with its options, which are now in their final order."""
    question, own, golds, proposed = draft.question, draft.form, list(draft.gold.texts), draft.proposal.first
    if (options := draft.options) and question:
        own = replace(own or AnswerForm("option"), options=tuple(options.texts))
        question = options.shown_in(question, draft.options_at)
        texts, form = own.by_letter, form_in_force(stated, own) or own
        # An option that reads the same as a right one is right too.
        golds += [letter for letter, text in texts.items() if text and text in map(texts.get, golds)]
        if not form.options:  # the user asked for an answer in words, and not for a letter
            golds = [", ".join(_in_words(each, texts, form) for each in gold.split(", ")) for gold in golds]
            if draft.proposal.readings:
                proposed = ", ".join(texts[letter] for letter in (proposed or "").split(", "))
    gold, *aliases = dict.fromkeys(golds) or [""]
    return Problem(question, gold or None, draft.id, tuple(aliases), own, proposed, draft.columns)


def _in_words(letter: str, texts: dict[str, str], form: AnswerForm) -> str:
    if not (form.labels and letter in texts):
        return texts.get(letter, letter)
    return as_label(letter if {"a", "b"} <= set(map(str.lower, form.labels)) else texts[letter], form)
