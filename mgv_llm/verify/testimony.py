"""Attempts as the reports of witnesses: who is related to whom, and what speaks for each."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from mgv_llm.config import Strategy
from mgv_llm.rational.agreement import Candidate, Case, Dependence, Report
from mgv_llm.records.extensions import USER
from mgv_llm.records.policy import Habit
from mgv_llm.records.result import REPEAT, Attempt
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


def relatives(name: str, earlier: Mapping[str, int], strategies: Mapping[str, Strategy]) -> tuple[int, ...]:
    """Given attempts by strategy, how many stand in each of the RELATIONS to one under this strategy."""
    counts, method = [0] * len(RELATIONS), method_of(name, strategies)
    for other, count in earlier.items():
        counts[0 if other == name else 1 if method_of(other, strategies) == method else 2] += count
    return tuple(counts)


def case_of(
    witnesses: Sequence[Attempt],
    form: Form,
    stock_answers: Mapping[str, float],
    strategies: Mapping[str, Strategy],
    graded: bool = False,
) -> Case:
    """One report for each attempt that testifies, and one candidate for each of `grouped(witnesses)`."""
    groups = grouped(witnesses)
    places = {group[0].group: place for place, group in enumerate(groups)}
    reports, everyone, camps = [], Counter[str](), defaultdict[int | None, Counter[str]](Counter)
    for attempt in witnesses:
        name, alike = attempt.strategy, camps[attempt.group]
        counts = relatives(name, everyone, strategies), relatives(name, alike, strategies)
        reports.append(Report(places[attempt.group], *counts))
        everyone[name] += 1
        alike[name] += 1
    candidates = [_candidate(group[0], form, stock_answers) for group in groups]
    return Case(reports, candidates, [bool(group[0].right) for group in groups] if graded else None)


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
