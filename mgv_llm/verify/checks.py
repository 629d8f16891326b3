"""Flavell's four checks, as far as they need no model call. Each gives its evidence as signals."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from statistics import fmean

from mgv_llm.answers import allowed_answers, to_number, visible
from mgv_llm.core.records.extensions import USER, Scorer, user_scores
from mgv_llm.core.records.result import Attempt
from mgv_llm.core.records.signals import Signals
from mgv_llm.core.records.task import Task
from mgv_llm.verify.asking import SELF_CHECK
from mgv_llm.verify.method import Method, method_of


@dataclass(frozen=True, slots=True)
class Review:
    """What a check is given: one attempt that has an answer, and the attempts before it."""

    task: Task
    attempt: Attempt
    earlier: Sequence[Attempt]
    answer: str
    number: Fraction | None  # the answer's value, where it is a plain number
    method: Method | None

    @property
    def question(self) -> str:
        return self.task.question

    @property
    def solution(self) -> str:
        """Without its thinking part."""
        return visible(self.attempt.text)


def evidence(
    task: Task, attempt: Attempt, earlier: Sequence[Attempt], own: Mapping[str, Scorer] | None = None
) -> Signals:
    """The attempt's signals, with what the built-in checks and the user's `own` find."""
    if (answer := attempt.answer) is None:
        return replace(attempt.signals, answered=0.0)
    review = Review(task, attempt, earlier, answer, to_number(answer), method_of(attempt, task.numbers))
    found = [check(review) for check in CHECKS]
    for name, check in (own or {}).items():
        arguments = (review,) if _takes_review(check) else (review.question, review.solution, answer)
        found.append(Signals(others=user_scores("check", name, check, *arguments)))
    return attempt.signals.plus(*filter(None, found))


def scores(signals: Signals) -> dict[str, float]:
    """The score of each check that applied, from 0 to 1. Its weakest piece of evidence decides."""
    pieces = {
        "coherence": (signals.arithmetic, signals.grounded, signals.coverage),
        "plausibility": (signals.sign, signals.whole, signals.size, signals.self_check),
        "consistency": (signals.agreement,),
        "goal_conduciveness": (signals.answered, signals.kind, signals.finished),
    }
    found = {check: [x for x in own if x is not None] for check, own in pieces.items()}
    users = {name: score for name, score in signals.others.items() if name.startswith(USER)}
    return {check: min(own) for check, own in found.items() if own} | users


def told_apart(attempt: Attempt) -> dict[str, float]:
    """An attempt's checks for a reader, who should see when only the model's own verdict was against it."""
    if (verdict := attempt.signals.self_check) is None or "plausibility" not in attempt.checks:
        return attempt.checks
    return scores(replace(attempt.signals, self_check=None)) | {SELF_CHECK: verdict}


def coherence(review: Review) -> Signals | None:
    """Is the arithmetic right, and drawn from the problem's numbers?"""
    if (method := review.method) is None:
        return None
    slip = None if method.right is None else float(method.right < 1)
    return Signals(grounded=method.grounded, coverage=method.coverage, arithmetic=method.right, slip=slip)


def plausibility(review: Review) -> Signals | None:
    """Are the answer's sign, type and size believable?"""
    task, value = review.task, review.number
    if value is None or not task.numbers or (task.answer_form and task.answer_form.labels):
        return None
    whole = 1.0 if value.denominator == 1 else 0.0 if task.kind == "count" else 0.5
    orders = math.log10(1 + int(abs(value))) - math.log10(1 + int(max(map(abs, task.numbers))))
    return Signals(
        copied=float(value in task.numbers),
        zero=float(value == 0),
        sign=float(value >= 0) if min(task.numbers) >= 0 else None,
        whole=whole if all(number.denominator == 1 for number in task.numbers) else None,
        size=1 / (1 + max(orders, 0.0) / 3),
    )


def consistency(review: Review) -> Signals | None:
    """Do independent attempts agree?"""
    answered = [other.group == review.attempt.group for other in review.earlier if other.answer is not None]
    return Signals(agreement=fmean(answered)) if answered else None


def goal_conduciveness(review: Review) -> Signals:
    """Is there a final answer, of the kind that was asked for?"""
    task, attempt, answer = review.task, review.attempt, review.answer
    if task.answer_form:  # what does not fit a stated form was not read as an answer
        fits = True
    elif task.kind == "choice":
        fits = set(answer.split(", ")) <= set(allowed_answers(task.question))
    elif task.kind == "yes_no":
        fits = answer.lower() in ("yes", "no", "true", "false")
    else:  # a number may be symbolic, like \sqrt{2} or \pi
        is_number = review.number is not None or any(c.isdigit() or c == "\\" for c in answer)
        fits = is_number or task.kind not in ("count", "number")
    answered = 1.0 if attempt.signals.marked else 0.5
    return Signals(answered=answered, kind=float(fits), finished=float(attempt.finish == "stop"))


CHECKS = (coherence, goal_conduciveness, consistency, plausibility)


def _takes_review(check: Scorer) -> bool:
    """A check may instead take the question, the solution and the answer."""
    try:
        inspect.signature(check).bind("question", "solution", "answer")
    except TypeError:
        return True
    except ValueError:  # compiled code may not say what it takes
        pass
    return False
