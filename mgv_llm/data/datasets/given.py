"""Problems and gold answers as a Python caller gives them."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from mgv_llm.answers import clean_gold, to_number
from mgv_llm.data.datasets.chats import is_chat, read_chat
from mgv_llm.data.datasets.fields import CONTEXTS, IDS, FieldNames, Fields
from mgv_llm.data.datasets.option_gold import lettered
from mgv_llm.data.datasets.options import find_options
from mgv_llm.data.datasets.question_text import question_fields
from mgv_llm.data.datasets.right_answers import alias_fields, answers_in, gold_fields
from mgv_llm.data.datasets.row import FileRow, as_text, is_blank
from mgv_llm.errors import MGVError
from mgv_llm.records.problem import Problem, is_unicode

Given = str | Problem | Mapping[str, Any]


def gold_text(gold: str | float) -> str:
    """Gold as a user gives it, as a bare answer."""
    if not isinstance(gold, float | list | dict | None):
        gold = str(gold)
    if isinstance(gold, str) and not is_unicode(gold):
        raise MGVError("the gold answer is not valid Unicode; check its encoding")
    if not (text := clean_gold(as_text(gold, "bad label", "the gold answer"))):
        raise MGVError("the gold answer is empty")
    return text


def as_problem(given: Given) -> Problem:
    if isinstance(given, str):
        return Problem(given)
    problem = _from_fields(given) if isinstance(given, Mapping) else given
    if not isinstance(problem, Problem):
        raise MGVError(f"a problem is a string, a dict or a Problem, not {type(problem).__name__}")
    if not isinstance(problem.question, str):
        raise MGVError(f"a question is a string, not {type(problem.question).__name__}")
    # The id is stored with the episode, where any other type could not be read back.
    name: Any = problem.id
    name = int(name) if isinstance(name, Integral) else None if name is None else str(name)
    if problem.gold is None:
        return Problem(problem.question, None, name)
    aliases = [problem.aliases] if isinstance(problem.aliases, str) else problem.aliases
    gold, *others = (lettered(gold_text(each), problem.question) for each in (problem.gold, *aliases))
    return Problem(problem.question, gold, name, tuple(others))


def _from_fields(given: Mapping[str, Any]) -> Problem:
    """The names are those that a file may use, so a dataset's `answer` is not silently ignored."""
    fields, names = (
        Fields(FileRow("a problem", [(str(name), value) for name, value in given.items()])),
        FieldNames(),
    )
    if not (asking := question_fields(fields, names)):
        raise MGVError(f"a problem needs the key 'question'; this one has: {', '.join(map(str, given))}")
    # Which option a gold means, and whether to shuffle, shows only in a whole file.
    options = find_options(fields, names, asking[0])
    for part in [*(options.fields[-1:] if options else []), *fields.filled(CONTEXTS)]:
        if part != asking[0]:
            raise MGVError(f"the model would not see a problem's '{part}'; write it into the question")
    question, gold, aliases = fields.get(asking[0]), None, []
    if is_chat(question):
        question, gold = read_chat(question, fields.where)
    for name in gold_fields(fields, names, has_options=False)[:1]:
        gold = fields.get(name)
        if isinstance(gold, list | dict):
            gold, *aliases = answers_in(fields, name) or [""]
            if len({to_number(each) for each in (gold, *aliases)} - {None}) == len(aliases) + 1 > 1:
                raise MGVError(
                    "the gold answer is a list of numbers, which may be one answer or several right ones; "
                    "give it as one string, or give the other right ones as 'aliases'"
                )
        aliases += [each for alias in alias_fields(fields, names, name) for each in answers_in(fields, alias)]
    return Problem(
        question, None if is_blank(gold) else gold, fields.get(fields.first_of(IDS)), tuple(aliases)
    )
