"""Why an answer is worth a second look, from its trace alone. No gold is needed, or used."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from mgv_llm.control.loops.state import OUT_OF_BUDGET
from mgv_llm.core.records.result import PASS_MARK, Attempt, Result
from mgv_llm.verify.checks import told_apart

_MOST_ANSWERS, _LONGEST_ANSWER = 4, 80
_AGREEMENT = "consistency"  # the check whose failure is a disagreement, which is told in full
_IN_PLAIN_WORDS = {"goal_conduciveness": "May not answer what was asked"}


def doubts(result: Result) -> list[str]:
    """Short reasons, the gravest first."""
    if result.error:
        return ["The call failed with an error"]
    is_weak = result.confidence < 0.5
    return list(_doubts(result)) or ["Its attempts agree, but that is weak evidence here"] * is_weak


def is_in_doubt(result: Result) -> bool:
    """Whether the answer that was given to be checked is more likely wrong than right."""
    return result.proposed_confidence is not None and result.proposed_confidence < 0.5


def _doubts(result: Result) -> Iterator[str]:
    trace = result.trace
    camps, tries = _camps(trace.attempts), len(trace.attempts)
    if is_in_doubt(result):
        yield "The proposal is in doubt"
    elif result.proposed is not None and result.proposed_confidence is None:
        yield "The proposal could not be checked"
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
        if failed := sum(each.get(check, 1.0) < PASS_MARK for each in scored):
            said = _IN_PLAIN_WORDS.get(check, f"Failed a check: {check.replace('_', ' ')}")
            yield said + f", in {failed} of its {len(scored)} attempts" * (failed < len(scored))
    if backers and all(map(_is_unsure, backers)):
        yield "The model was unsure of its answer"
    glance = trace.glance
    if glance and glance.answer is not None and backers and not _agree(glance, backers[0]):
        yield f"At a glance it said {_brief(glance.answer)}"
    if short := sum(each.finish == "length" for each in trace.attempts):
        yield "Ran out of room" + f" in {short} of {tries} attempts" * (tries > 1)
    if cut := sum(each.finish == "cut" for each in trace.attempts):
        yield f"Lost its way in {cut} of {tries} attempts"
    if any(each.exit == "gave_up" for each in trace.attempts):
        yield "A thought was given up as hopeless"
    if trace.stop == OUT_OF_BUDGET.reason:
        yield "The budget ran out"
    if glance and trace.answer is not None and not backers:
        yield "No attempt bore out the bare answer"
    if len(camps) == len(backers) == 1 and not (glance and _agree(glance, backers[0])):
        yield "Only one attempt" + " gave an answer" * (tries > 1)


def _is_unsure(attempt: Attempt) -> bool:
    """Whether the model gave less than even odds to the tokens of its answer."""
    if attempt.exit and attempt.probes and (probability := attempt.probes[-1].probability) is not None:
        return probability < 0.5
    signals = attempt.signals
    return ((signals.answer_sureness or 0) if signals.sureness is None else signals.sureness) < 0


def _agree(first: Attempt, second: Attempt) -> bool:
    return first.answer == second.answer or (first.group is not None and first.group == second.group)


def _camps(attempts: Sequence[Attempt]) -> list[list[Attempt]]:
    """The attempts behind each answer, the most backed first."""
    camps: dict[int | str, list[Attempt]] = defaultdict(list)
    for attempt in attempts:
        if attempt.answer is not None:
            camps[attempt.answer if attempt.group is None else attempt.group].append(attempt)
    return sorted(camps.values(), key=len, reverse=True)


def _brief(answer: str) -> str:
    """A long answer keeps both its ends, since labels often share their start."""
    half = _LONGEST_ANSWER // 2
    return answer if len(answer) <= _LONGEST_ANSWER else f"{answer[:half]}…{answer[-half:]}"
