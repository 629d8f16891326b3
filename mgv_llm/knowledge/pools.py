"""The pool of the store that a result joins, and what is worth recalling of it.

There is a pool to fit on, a pool of examples, and for each frozen policy a pool of evidence about its risk,
named by that policy's fingerprint. The stored formats call a result's pool its `lesson`.
"""

from mgv_llm.core.records.result import PASS_MARK, Attempt, Result
from mgv_llm.core.records.task import Memory

TRAIN = "train"  # labelled, and fitted on
STUDIED = "studied"  # unlabelled but mastered: an example to recall, and never evidence
MASTERED = "mastered"  # the stop reason that makes an unlabelled episode STUDIED
_TASK_MARK = "#task-"
_LONGEST_EXAMPLE = 1500  # characters of question and solution; longer ones crowd the context
_LONGEST_MEMORY = 4000


def task_key(model: str, task: str | None) -> str:
    """The name under which the store keeps what a model has shown under a stated task, or under none."""
    return f"{model}{_TASK_MARK}{task}" if task else model


def without_task(key: str) -> str:
    return key.partition(_TASK_MARK)[0]


def key_of(result: Result) -> str:
    return task_key(result.model, result.trace.task)


def pool_of(result: Result) -> str | None:
    """TRAIN, STUDIED, the fingerprint of the frozen policy that it is evidence about, or None."""
    if result.gold is not None:
        return result.trace.lesson
    return STUDIED if result.trace.lesson == TRAIN and result.trace.stop == MASTERED else None


def memory_of(result: Result) -> Memory:
    trace = result.trace
    examples: dict[str, str] = {}
    for attempt in sorted(trace.attempts, key=_merit):
        verified = attempt.answer == trace.answer if result.gold is None else attempt.right
        if verified and _is_exemplary(attempt) and len(result.question + attempt.working) <= _LONGEST_EXAMPLE:
            examples[attempt.form] = attempt.working
    solved = trace.right if result.gold is not None else True
    return Memory(result.question[:_LONGEST_MEMORY], result.gold, bool(solved), examples)


def _merit(attempt: Attempt) -> tuple[float, int]:
    coverage = attempt.signals.coverage
    return 1.0 if coverage is None else coverage, -len(attempt.working)


def _is_exemplary(attempt: Attempt) -> bool:
    """A right answer reached by luck, or with no work shown, would teach the wrong thing."""
    signals = attempt.signals
    shows_work = len(attempt.working) > 80 if signals.grounded is None else signals.grounded > PASS_MARK
    is_sound = signals.arithmetic in (None, 1) and not signals.copied
    return shows_work and is_sound and attempt.checks.get("goal_conduciveness") == 1
