"""Attempts as the reports of witnesses: which share a method, and what speaks for each."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from mgv_llm.core.config import Strategy
from mgv_llm.core.config.escalation import LARGER, is_larger
from mgv_llm.core.rational.agreement import Candidate, Case, Report
from mgv_llm.core.rational.regression import sigmoid
from mgv_llm.core.records.policy import StrategyProfile
from mgv_llm.core.records.result import Attempt, Episode
from mgv_llm.core.records.task import Form
from mgv_llm.monitor.cues import relative

RELATIONS = ("the same method", "another method", "a glance among options")
ANY_ANSWER = 0.01  # the chance of guessing an answer, where there is no end to the possible ones
_NEARLY_ALWAYS = 0.8
_GLANCE = "glance"  # stands for the method of a glance among options


def grouped(attempts: Iterable[Attempt]) -> list[tuple[Attempt, ...]]:
    """The attempts behind each distinct answer, in order of first appearance."""
    groups: dict[int, list[Attempt]] = defaultdict(list)
    for attempt in attempts:
        if attempt.group is not None:
            groups[attempt.group].append(attempt)
    return [tuple(group) for group in groups.values()]


def answered(episode: Episode, most: int | None = None) -> list[Attempt]:
    """Of the first `most` witnesses and any larger model, those with an answer. An echo follows its source.

    Among options, reasoning often only justifies the answer that the glance's probabilities favoured, so that
    glance comes first. Any other comes last. Otherwise an attempt that agreed with a wild guess would pass
    for its echo, and be believed less for agreeing. For the same reason, thoughts come before quick attempts.
    """
    heard = (x for at, x in enumerate(episode.attempts) if most is None or at < most or is_larger(x.strategy))
    found = (each for each in heard if each.group is not None)

    def place(attempt: Attempt) -> int:
        if attempt.signals.glance:
            return 0 if _leads(attempt, episode.form) else 3
        return 2 if attempt.signals.thought_tokens is None else 1

    return sorted(found, key=place)


def _leads(attempt: Attempt, form: Form) -> bool:
    return attempt.signals.sureness is not None and form.options > 0


def method_of(name: str, strategies: Mapping[str, Strategy]) -> str:
    """A stored attempt's strategy may be gone from the config; it then counts as the commonest method."""
    return strategies[name].family if name in strategies else LARGER if is_larger(name) else "prose"


def case_of(
    witnesses: Sequence[Attempt],
    form: Form,
    stock_answers: Mapping[str, float],
    strategies: Mapping[str, Strategy],
    graded: bool = False,
) -> Case:
    """One report for each witness, and one candidate for each of `grouped(witnesses)`."""
    firsts: list[Attempt] = []
    camps: dict[int | None, tuple[int, list[str]]] = {}  # a candidate's place, and the methods that gave it
    reports, everyone = [], list[str]()
    favourite: Attempt | None = None  # a glance among options
    for attempt in witnesses:
        if attempt.group not in camps:
            camps[attempt.group] = len(firsts), []
            firsts.append(attempt)
        (place, alike), method = camps[attempt.group], method_of(attempt.strategy, strategies)
        share = pull_of_each(len(everyone)) * (method != LARGER)
        own, other, _ = _pulls(alike, method, share)
        leaning = share * _leaning(favourite, attempt, form) if favourite else 0.0
        reports.append(Report(place, _pulls(everyone, method, share), (own, other, leaning)))
        if _leads(attempt, form):
            method, favourite = _GLANCE, attempt
        everyone.append(method)
        alike.append(method)
    if form.options and not is_falling_back(witnesses, form):
        stock_answers = {}  # a label that the model is sure of may simply be a common one
    candidates = [_candidate(first, form, stock_answers) for first in firsts]
    return Case(reports, candidates, [bool(first.right) for first in firsts] if graded else None)


def is_falling_back(attempts: Iterable[Attempt], form: Form) -> bool:
    """Whether the glance gave its label less than even odds. A model then tends to pick a favourite one."""
    return form.is_labelling and any((each.signals.sureness or 0) < 0 for each in attempts)


def pull_of_each(earlier: int) -> float:
    """The weight of each earlier witness in an echo.

    Together they pull only as the root of their number, or a large majority would pass for echoes.
    """
    return max(earlier, 1) ** -0.5


def _leaning(glance: Attempt, attempt: Attempt, form: Form) -> float:
    """The glance's own probability for an attempt's answer, which is how often an echo of it gives that."""
    chance = max(sigmoid(math.sinh(glance.signals.sureness or 0.0)), 1 / form.options)
    return chance if attempt.group == glance.group else (1 - chance) / max(form.options - 1, 1)


def _pulls(earlier: Sequence[str], method: str, share: float) -> tuple[float, float, float]:
    """The weight of earlier witnesses, given by their methods, in each of the RELATIONS."""
    own, glances = earlier.count(method), earlier.count(_GLANCE)
    return own * share, (len(earlier) - own - glances) * share, glances * share


def evidence_of(
    witnesses: Sequence[Attempt], profiles: Mapping[str, StrategyProfile], cues: Mapping[str, float]
) -> list[dict[str, float]]:
    """What bears on whether each witness is right: its signals, and the problem's relative cues.

    Long replies show that a problem is hard, but not which of them is wrong, so all get their mean length.
    One reply says less of that than several do, so a reply of the usual length is counted in the mean.
    A glance's own probability already reflects how hard the problem is, so it takes no cues.
    """
    norms = (profiles[x.strategy].norms if x.strategy in profiles else {} for x in witnesses)
    found = [relative(x.signals.named, own) for x, own in zip(witnesses, norms, strict=True)]
    lengths = {name: [own[name] for own in found if name in own] for name in ("tokens", "thought_tokens")}
    shared = {name: sum(own) / (len(own) + 1) for name, own in lengths.items() if own}
    return [signals if "sureness" in signals else {**cues, **signals, **shared} for signals in found]


def _candidate(attempt: Attempt, form: Form, stock_answers: Mapping[str, float]) -> Candidate:
    if form.options and attempt.signals.kind != 0:
        return Candidate(1 / form.options, max(stock_answers.get(attempt.answer or "", 0), 1 / form.options))
    share = stock_answers.get(attempt.answer or "", ANY_ANSWER)
    # An answer that the model gives often may often be true, unless it gives it to nearly every question.
    return Candidate(share if share < _NEARLY_ALWAYS else 0.1, share)
