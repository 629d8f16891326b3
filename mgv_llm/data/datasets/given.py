"""Problems and gold answers as a Python caller gives them. Records go the same way as the rows of a file."""

import logging
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import groupby
from numbers import Integral, Rational, Real
from typing import Any

from mgv_llm.answers import AnswerForm, clean_gold, form_in_force
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem, is_unicode
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets.arrow import class_names
from mgv_llm.data.datasets.drafts import DraftProblem, Drafts
from mgv_llm.data.datasets.fields import Fields, Flags
from mgv_llm.data.datasets.file_row import FileRow, as_json, as_text, is_blank, located
from mgv_llm.data.datasets.gold import stated_gold
from mgv_llm.data.datasets.layout import SAMPLE_ROWS, Layout
from mgv_llm.data.datasets.problems import NoSuchSource, drafts_of, read_problems, settled
from mgv_llm.data.datasets.row_parser import proposal_text
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.datasets.usual import IDS, is_id, plain_name
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)

Given = str | Problem | Mapping[str, Any]
_Item = FileRow | DraftProblem  # a record, or a problem that needs no reading
_PROPOSED = "the proposed answer"


def gold_text(gold: str | float) -> str:
    """Gold as a user gives it, as a bare answer."""
    if not (text := clean_gold(as_text(_written(gold), "the gold answer"))):
        raise MGVError("the gold answer is empty")
    return text


def graded(result: Result, gold: Any) -> Result:
    """The result held against gold as a user gives it, which is read in the result's form of answer."""
    form = result.trace.form
    return labelled(result, stated_gold(_written(gold), result.question, form) if form else gold_text(gold))


def is_lazy(given: Any) -> bool:
    """Whether the problems come one by one, and may never end."""
    return isinstance(given, Iterable) and not (isinstance(given, Collection) or hasattr(given, "num_rows"))


def given_problems(
    given: Any, *, said: set[str] | None = None, table: SourceTable | None = None, **reading: Any
) -> Iterable[Problem]:
    """The problems of a path, a DataFrame, a Dataset, a Series or an iterable of strings, dicts and Problems.

    `reading` are the arguments of `read_problems`. A path or a collection gives a list, so that a fault shows
    at once. Any other iterable is read lazily. Each doubt is logged, unless `said` already holds it.
    `table` is given the rows as they came.
    """
    layout, said = Layout(table), set() if said is None else said
    is_path = isinstance(given, str | os.PathLike)
    has_keys = not (is_path or hasattr(given, "columns") or hasattr(given, "features"))

    def after_doubts(problem: Problem) -> Problem:
        _say_doubts(layout, said, has_keys)
        return problem

    if is_path:
        try:
            problems = list(read_problems(os.fspath(given), **reading, layout=layout))
        except NoSuchSource as error:
            raise MGVError(f"{error} If that is a question, use solve.") from None
    elif isinstance(given, Problem | Mapping | bytes) or not isinstance(given, Iterable):
        raise MGVError(f"expected many problems, not one {type(given).__name__}; use solve for one problem")
    else:
        flags, is_stream = _flags(reading), is_lazy(given)
        drafts = _drafts(_items(given, flags), flags, layout, 1 if is_stream else SAMPLE_ROWS)
        found = settled(drafts, flags, layout, is_stream=is_stream)
        if is_stream:
            return map(after_doubts, found)
        problems = list(found)
    _say_doubts(layout, said, has_keys)
    return problems


def as_problem(given: Given, *, said: set[str] | None = None, **reading: Any) -> Problem:
    """One problem, which may also be a row of a DataFrame. The arguments are those of `given_problems`."""
    layout, flags = Layout(), _flags(reading)
    problem, *others = settled(_drafts([_item(given, "the problem", flags)], flags, layout, 1), flags, layout)
    if others:
        raise MGVError(f"that record holds {len(others) + 1} problems; use solve_many")
    if problem.question.strip():  # otherwise the caller gets the error itself
        _say_doubts(layout, set() if said is None else said, isinstance(given, Mapping))
    return problem


def with_proposal(given: Given, answer: Any, **reading: Any) -> Problem:
    """One problem with an answer to be checked. The arguments are those of `as_problem`."""
    if isinstance(given, str | Problem) or not hasattr(given, "items"):
        problem = replace(as_problem(given, **reading), proposed=proposal_text(_plain(answer)))
    else:
        problem = as_problem({**given, _PROPOSED: answer}, **{**reading, "proposed_field": _PROPOSED})
    if not problem.proposed:
        raise MGVError("the answer to be checked is empty")
    return problem


def _flags(reading: dict[str, Any]) -> Flags:
    for name in ("encoding", "decimal"):
        if reading.pop(name, None) is not None:
            raise MGVError(f"{name} applies only to a file")
    return Flags(**reading)


def _say_doubts(layout: Layout, said: set[str], has_keys: bool) -> None:
    """In a dict, unlike a table, an unused key may well be a misspelling."""
    unused = [f"the key {key!r} has no part in a problem" for key in layout.left_out() if has_keys]
    for doubt in layout.doubts() + unused:
        # The end of a message may change as more rows are read.
        if doubt[:60] not in said:
            said.add(doubt[:60])
            log.warning("%s", doubt.removeprefix("warning: "))


def _items(given: Any, flags: Flags) -> Iterator[_Item]:
    """pandas and datasets are optional, so their objects are known by their attributes."""
    if hasattr(given, "itertuples"):
        titles = list(map(str, given.columns))
        is_counted = given.index.name is None and list(given.index) == list(range(len(given)))
        levels = [str(name or "index") for name in given.index.names]
        for label, *values in given.itertuples(name=None):
            pairs = list(zip(titles, values, strict=True))
            own = [] if any(map(is_id, titles)) else [("id", label)]
            keys = [] if is_counted else zip(levels, label if len(levels) > 1 else [label], strict=True)
            yield replace(_row([*pairs, *own], f"row {label!r}", flags), cells=[*keys, *pairs])
    elif hasattr(given, "iloc"):
        for label, value in given.items():
            yield _item("" if _plain(value) is None else value, f"row {label!r}", flags)
    elif hasattr(given, "features"):
        classes = class_names(given.features and given.features.arrow_schema)
        for index, record in enumerate(given):
            yield replace(_row(record.items(), f"row {index}", flags), classes=classes)
    elif hasattr(given, "columns"):
        raise MGVError(f"cannot read a {type(given).__name__}; give a pandas DataFrame or a list of dicts")
    else:
        for index, value in enumerate(given):
            yield _item(value, f"the problem at index {index}", flags)


def _item(given: Any, where: str, flags: Flags) -> _Item:
    if hasattr(given, "iloc") and not hasattr(given, "columns"):
        return _row(given.items(), f"row {given.name!r}", flags)
    with located(where):
        if isinstance(given, str | Problem):
            return _draft(Problem(given) if isinstance(given, str) else given, where, flags)
        if not isinstance(given, Mapping):
            raise MGVError(f"a problem is a string, a dict or a Problem, not {type(given).__name__}")
        fields = Fields(_row(given.items(), where, flags), flags)
        for name in [] if flags.template else fields.questions()[:1]:
            if not isinstance(question := fields.get(name), str | list | dict):
                raise MGVError(f"a question is a string, not {type(question).__name__}")
        return fields.row


def _row(pairs: Iterable[tuple[Any, Any]], where: str, flags: Flags) -> FileRow:
    fields, cells = [], [(str(key), value) for key, value in pairs]
    for key, value in cells:
        # As an id or as gold, (1, 2) is one value.
        is_one = isinstance(value, tuple) and plain_name(key) in (*IDS, *flags.answers)
        fields.append((key, str(value) if is_one else _plain(value)))
    return FileRow(where, fields, from_python=True, cells=cells)


def _plain(value: Any) -> Any:
    """The value in the types that JSON has. What pandas and numpy call missing is None."""
    if isinstance(value, str | bool | Decimal | None):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and not isinstance(value, Rational):
        return None if is_blank(number := float(str(value))) else number  # a 32-bit 0.1 stays 0.1
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return list(map(_plain, value if isinstance(value, list | tuple) else sorted(value, key=str)))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if type(value).__name__ in ("NAType", "NaTType") else str(value)


def _drafts(items: Iterable[Any], flags: Flags, layout: Layout, sample: int) -> Drafts:
    """Records with the same keys are read together, as a file is. Others may differ in any way."""
    for keys, group in groupby(items, lambda x: [*dict(x.fields)] if isinstance(x, FileRow) else None):
        if keys is not None:
            yield from drafts_of(group, flags, layout, sample)
            continue
        for draft in group:
            if layout.table:
                fields = {"id": draft.id, "question": draft.question, "gold": draft.gold.first}
                layout.table.add(FileRow("", [pair for pair in fields.items() if pair[1] is not None]))
            yield draft


def _draft(problem: Problem, where: str, flags: Flags) -> DraftProblem:
    if not isinstance(problem.question, str):
        raise MGVError(f"a question is a string, not {type(problem.question).__name__}")
    if not isinstance(problem.form, AnswerForm | None):
        raise MGVError(f"a problem's form is an AnswerForm, not {type(problem.form).__name__}")
    # The id is stored with the episode, where any other type could not be read back.
    own: Any = problem.id
    own = int(own) if isinstance(own, Integral) else None if own is None else str(own)
    draft = DraftProblem(where, problem.question, own, problem.form, columns=as_json(_plain(problem.columns)))
    draft.proposal.set([proposal_text(_plain(problem.proposed))])
    if problem.gold is not None:
        aliases = [problem.aliases] if isinstance(problem.aliases, str) else problem.aliases
        golds, form = map(_written, (problem.gold, *aliases)), form_in_force(flags.form, problem.form)
        draft.gold.set(stated_gold(each, problem.question, form, flags.answer_as) for each in golds)
    return draft


def _written(gold: Any) -> Any:
    if not isinstance(gold, float | list | dict | None):
        gold = str(gold)
    if isinstance(gold, str) and not is_unicode(gold):
        raise MGVError("the gold answer is not valid Unicode; check its encoding")
    return gold
