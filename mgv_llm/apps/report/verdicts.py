"""How a problem ended, and which component a failure points to.

A verdict says where to look and proves no cause: more attempts at an underrated problem might have failed
too.
"""

from mgv_llm.control.loops.state import OUT_OF_BUDGET
from mgv_llm.core.records.result import Result

EASY = 0.5  # a difficulty below this predicts success
CONFIDENT = 0.8
_LIMITS = ("attempts", "first_labels", "resource_limit", OUT_OF_BUDGET.reason)


def outcome(result: Result) -> str:
    """One of error, withheld, unanswered, right, wrong, or answered when there is no gold."""
    if result.error:
        return "error"
    if result.abstained:
        return "withheld"
    if result.answer is None:
        return "unanswered"
    return {True: "right", False: "wrong", None: "answered"}[result.correct]


def fault(result: Result) -> str | None:
    """Where a graded problem was lost: run, verifier, monitor or generator. None if it was not."""
    if result.correct is not False:
        return None
    trace = result.trace
    if result.error or (not trace.attempts and trace.stop == OUT_OF_BUDGET.reason):
        return "run"
    if any(attempt.right for attempt in trace.attempts):
        return "verifier"
    # Underrating a problem cost nothing if it was given all the effort allowed.
    underrated = result.difficulty < EASY and trace.stop not in _LIMITS
    if _monitored(result) and (underrated or not trace.attempts):
        return "monitor"
    return "generator"


def _monitored(result: Result) -> bool:
    """Whether a Monitor steered the work. A baseline has no feelings, and a disabled Monitor no cues."""
    return bool(result.trace.cues) and any(cycle.feeling for cycle in result.trace.cycles)
