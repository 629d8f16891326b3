"""A final result, held against gold."""

from collections.abc import Callable
from dataclasses import replace

from mgv_llm.answers import AnswerForm, choices_in, equality_for
from mgv_llm.core.records.result import Result, with_attempts


def judge_for(
    question: str, gold: str, aliases: tuple[str, ...] = (), form: AnswerForm | None = None
) -> Callable[[str | None], bool]:
    """What says whether an answer is right. One that equals one of the aliases is right too."""
    # An answer is an option's letter, but a label may give the option's text.
    choices, same = form.by_letter if form else choices_in(question), equality_for(question, form)
    texts = {} if gold in choices else choices

    def is_right(answer: str | None) -> bool:
        spellings = (answer, texts.get(answer or ""))
        return any(same(spelling, each) for spelling in spellings for each in (gold, *aliases))

    return is_right


def labelled(result: Result, gold: str, aliases: tuple[str, ...] = ()) -> Result:
    """The result graded attempt by attempt."""
    is_right = judge_for(result.question, gold, aliases, result.trace.form)
    right = is_right(result.trace.answer)
    trace = with_attempts(result.trace, lambda attempt: replace(attempt, right=is_right(attempt.answer)))
    correct = right and not result.abstained
    return replace(result, gold=gold, aliases=aliases, correct=correct, trace=replace(trace, right=right))
