"""Attempts as the reports of witnesses: who is related to whom, and what speaks for each."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from mgv_llm.config import Strategy
from mgv_llm.control.rational.agreement import Candidate, Case, Dependence, Report
from mgv_llm.records.extensions import USER
from mgv_llm.records.policy import Habit
from mgv_llm.records.result import CLOSED, REPEAT, Attempt
from mgv_llm.records.task import Form

RELATIONS = ("the same prompt", "another prompt of the same method", "another method")
# Measured by benchmarks/agreement.py, as are the slopes.
DEPENDENCE_PRIOR = Dependence((0.17, 0.12, 0.08), 1.7)
# The log-odds that a unit of each signal adds, and the value at which it adds nothing.
SIGNAL_PRIOR = {
    "token_entropy": (-0.45, 0.0),
    "logprob": (0.25, 0.0),
    "tokens": (-0.25, 0.0),
    "arithmetic": (1.5, 1.0),
    "slip": (-1.5, 0.1),
    "coverage": (1.8, 0.75),
    "exact_fit": (0.5, 0.25),
    "copied": (-0.6, 0.0),
    "zero": (-1.0, 0.0),
    "sign": (1.8, 1.0),
    "whole": (2.5, 0.95),
    "size": (0.6, 0.9),
    "self_check": (1.5, 0.6),
    "answered": (1.4, 1.0),
    "kind": (2.5, 1.0),
    "finished": (1.5, 1.0),
    CLOSED: (-1.5, 0.0),
    "precedent": (0.5, 0.0),
    USER: (2.0, 0.5),
}
# These differ so much between models and strategies that only their distance from the usual means anything.
RELATIVE = ("logprob", "tokens", "total_surprisal", "token_entropy", "least_margin")
# The model itself accounts for agreement, and the rest describe the run rather than the answer.
_NOT_EVIDENCE = ("agreement", "marked", "logprob_spread", "certainty", "search_")
_ANY = Candidate(0.01, 0.01)  # where there is no end to the possible answers
_NEARLY_ALWAYS = 0.8


def grouped(attempts: Iterable[Attempt]) -> list[tuple[Attempt, ...]]:
    """The attempts behind each distinct answer, in order of first appearance."""
    groups: dict[int, list[Attempt]] = defaultdict(list)
    for attempt in attempts:
        if attempt.group is not None:
            groups[attempt.group].append(attempt)
    return [tuple(group) for group in groups.values()]


def testifies(attempt: Attempt) -> bool:
    """A sample that repeats another word for word is no second witness."""
    return attempt.group is not None and REPEAT not in attempt.signals


def method_of(name: str, strategies: Mapping[str, Strategy]) -> str:
    """A stored attempt's strategy may be gone from the config; it then counts as the commonest method."""
    return strategies[name].family if name in strategies else "prose"


class Heard:
    """The attempts so far, counted by strategy and by method."""

    __slots__ = ("_all", "_by_method", "_by_name")

    def __init__(self) -> None:
        self._by_name: dict[str, int] = {}
        self._by_method: dict[str, int] = {}
        self._all = 0

    def relatives(self, name: str, method: str) -> tuple[int, int, int]:
        """How many stand in each of the RELATIONS to a further attempt under this strategy."""
        same_prompt, same_method = self._by_name.get(name, 0), self._by_method.get(method, 0)
        return same_prompt, same_method - same_prompt, self._all - same_method

    def add(self, name: str, method: str) -> None:
        self._by_name[name] = self._by_name.get(name, 0) + 1
        self._by_method[method] = self._by_method.get(method, 0) + 1
        self._all += 1


def case_of(
    witnesses: Sequence[Attempt],
    form: Form,
    stock_answers: Mapping[str, float],
    strategies: Mapping[str, Strategy],
    graded: bool = False,
) -> Case:
    """One report for each attempt that testifies, and one candidate for each of `grouped(witnesses)`."""
    firsts: list[Attempt] = []
    camps: dict[int | None, tuple[int, Heard]] = {}
    reports, everyone = [], Heard()
    for attempt in witnesses:
        if attempt.group not in camps:
            camps[attempt.group] = len(firsts), Heard()
            firsts.append(attempt)
        (place, alike), name = camps[attempt.group], attempt.strategy
        method = method_of(name, strategies)
        reports.append(Report(place, everyone.relatives(name, method), alike.relatives(name, method)))
        everyone.add(name, method)
        alike.add(name, method)
    candidates = [_candidate(first, form, stock_answers) for first in firsts]
    return Case(reports, candidates, [bool(first.right) for first in firsts] if graded else None)


def evidence_of(attempt: Attempt, habit: Habit | None) -> dict[str, float]:
    """The signals that bear on whether an attempt is right. Relative ones wait until there is a norm."""
    found = {"temperature": attempt.controls.temperature}
    for name, value in attempt.signals.items():
        if name in RELATIVE:
            if habit and (norm := habit.norms.get(name)):
                found[name] = max(min((value - norm[0]) / norm[1], 4.0), -4.0)
        elif not name.startswith(_NOT_EVIDENCE):
            found[name] = value
    return found


def _candidate(attempt: Attempt, form: Form, stock_answers: Mapping[str, float]) -> Candidate:
    if form.options:
        return Candidate(1 / form.options, 1 / form.options) if attempt.signals.get("kind", 1) else _ANY
    share = stock_answers.get(attempt.answer or "")
    # A common answer may well be commonly true, but hardly of nearly every question.
    return Candidate(share if share < _NEARLY_ALWAYS else 0.25, share) if share else _ANY
