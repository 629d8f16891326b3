"""Why an answer is worth a second look, from its trace alone. No gold is needed, or used."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from mgv_llm.control.loops.state import OUT_OF_BUDGET
from mgv_llm.core.records.result import PASS_MARK, Attempt, Result
from mgv_llm.verify.checks import told_apart

_MOST_ANSWERS, _LONGEST_ANSWER = 4, 24
_AGREEMENT = "consistency"  # the check whose failure is a disagreement, which is told in full
_IN_PLAIN_WORDS = {"goal_conduciveness": "May not answer what was asked"}


def doubts(result: Result) -> list[str]:
    """Short reasons, the gravest first."""
    return ["The call failed with an error"] if result.error else list(_doubts(result))


def is_in_doubt(result: Result) -> bool:
    """Whether the answer that was given to be checked is more likely wrong than right."""
    return result.proposed_confidence is not None and result.proposed_confidence < 0.5


def _doubts(result: Result) -> Iterator[str]:
    trace = result.trace
    camps = _camps(trace.attempts)
    if is_in_doubt(result):
        yield "The proposal is in doubt"
    if trace.answer is None:
        yield "No answer"
    elif result.abstained:
        yield "Withheld as too unsure"
    if len(camps) > 1:
        votes = [f"{_brief(camp[0].answer or '')} ({len(camp)}×)" for camp in camps[:_MOST_ANSWERS]]
        yield f"Attempts disagree: {', '.join(votes)}{', …' * (len(camps) > _MOST_ANSWERS)}"
    backers = next((camp for camp in camps if any(each.answer == trace.answer for each in camp)), [])
    scored = [told_apart(each) for each in backers]
    for check in dict.fromkeys(name for each in scored for name in each if name != _AGREEMENT):
        if max(each[check] for each in scored if check in each) < PASS_MARK:
            yield _IN_PLAIN_WORDS.get(check, f"Failed a check: {check.replace('_', ' ')}")
    if short := sum(each.finish == "length" for each in trace.attempts):
        yield "Ran out of room" + (
            f" in {short} of {len(trace.attempts)} attempts" * (len(trace.attempts) > 1)
        )
    if trace.stop == OUT_OF_BUDGET.reason:
        yield "The budget ran out"
    if trace.glance and trace.answer is not None and not backers:
        yield "No attempt bore out the bare answer"
    if len(camps) == len(backers) == 1 and not (trace.glance and trace.glance.group == backers[0].group):
        yield "Only one attempt" + " gave an answer" * (len(trace.attempts) > 1)


def _camps(attempts: Sequence[Attempt]) -> list[list[Attempt]]:
    """The attempts behind each answer, the most backed first."""
    camps: dict[int | str, list[Attempt]] = defaultdict(list)
    for attempt in attempts:
        if attempt.answer is not None:
            camps[attempt.answer if attempt.group is None else attempt.group].append(attempt)
    return sorted(camps.values(), key=len, reverse=True)


def _brief(answer: str) -> str:
    return answer if len(answer) <= _LONGEST_ANSWER else f"{answer[: _LONGEST_ANSWER - 1]}…"
