"""What the attempts so far make of each answer, and what one more could change."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from mgv_llm.config import Strategy
from mgv_llm.control.rational.agreement import EASE_PRIOR, Cases
from mgv_llm.records.policy import Trust
from mgv_llm.records.result import Attempt
from mgv_llm.records.task import Form
from mgv_llm.verify.testimony import RELATIONS, Heard, case_of, evidence_of, grouped, method_of, testifies

_CARRY_OVER = 0.5  # how much of what the signals said of earlier attempts will hold of the next
_FIRST_OF_ITS_METHOD = 1.5  # its agreement proves more, and is all that can show a strategy to be good
_FOLLOW_THROUGH = 0.8  # the chance that an answer which gains a vote goes on to gain the next that it needs


@dataclass(frozen=True, slots=True)
class Ranked:
    attempts: tuple[Attempt, ...]  # all that gave this answer
    chance: float  # that it is right, before gold's correction


class Belief:
    """The posterior over which answer is true, if any, and over how easy the problem is."""

    def __init__(
        self,
        trust: Trust,
        strategies: Mapping[str, Strategy],
        form: Form,
        cues: Mapping[str, float],
        attempts: Sequence[Attempt],
    ) -> None:
        self._trust, self._strategies, self._form = trust, strategies, form
        self._outlook = trust.score(cues)
        witnesses = [each for each in attempts if testifies(each)]
        self._witnesses = witnesses
        stock = trust.stock_answers.get(form.kind, {})
        # The chance that an attempt which does not know is right all the same.
        self._guess = 1 / form.options if form.options else min(sum(s * s for s in stock.values()), 0.5)
        self.ranking: list[Ranked] = []
        self._posterior = np.exp(EASE_PRIOR)[None]
        if not witnesses:
            return
        habits = [trust.habits[each.strategy] for each in witnesses]
        found = [trust.score(evidence_of(each, habit)) for each, habit in zip(witnesses, habits, strict=True)]
        levels = [self._outlook + trust.skills[form.kind][each.strategy].level for each in witnesses]
        case = case_of(witnesses, form, stock, strategies)
        self._posterior = Cases([case], len(RELATIONS)).posterior(np.add(levels, found), trust.dependence)
        chances = self._posterior.sum(1).tolist()
        self.ranking = sorted(map(Ranked, grouped(witnesses), chances), key=lambda each: -each.chance)
        usual = fmean(habit.evidence for habit in habits)
        self._outlook += _CARRY_OVER * max(min(fmean(found) - usual, 2.0), -2.0)

    def prospects(self, bonuses: Mapping[str, float], left: int) -> dict[str, tuple[float, float]]:
        """By strategy, with a bonus in log-odds: P(a further answer is right), and what it adds to
        P(the final answer is).

        It adds something only where the leader is wrong and the new answer is right and no echo. Even then
        it may take several such answers to change the lead, so each is credited with its share, and with
        nothing if fewer than that are `left`.
        """
        trust, strategies, heard = self._trust, self._strategies, Heard()
        for each in self._witnesses:
            heard.add(each.strategy, method_of(each.strategy, strategies))
        scores = [trust.expected(self._form.kind, name, self._outlook + x) for name, x in bonuses.items()]
        chances = self._posterior.sum(1).tolist()
        rights = (trust.dependence.knows(np.array(scores)) @ self._posterior.T).tolist()
        return {
            name: self._prospect(chances, own, heard.relatives(name, method_of(name, strategies)), left)
            for name, own in zip(bonuses, rights, strict=True)
        }

    def _prospect(
        self, chances: list[float], rights: list[float], related: tuple[int, int, int], left: int
    ) -> tuple[float, float]:
        """For each hypothesis, `rights` is the chance that it is true and that the new answer knows it."""
        dependence = self._trust.dependence
        afresh = 1 / (1 + sum(map(operator.mul, related, dependence.echoes)))
        guess = self._guess
        success = sum(rights) + (1 - sum(rights)) * guess
        if not self.ranking:
            return success, success
        leader = chances.index(max(chances[:-1]))
        # The odds that the leader keeps, after an answer that goes against it.
        standing = max(chances[leader] - rights[leader], 1e-9)
        gain = 0.0
        for place, (chance, right) in enumerate(zip(chances, rights, strict=True)):
            if place == leader or right < 1e-6:
                continue
            skill = right / chance
            vote = math.log1p(skill / (dependence.echoes[1] + (1 - skill) * guess))  # in log-odds
            is_new = place == len(chances) - 1
            behind = math.log(standing / right) / vote if is_new else math.log(standing / chance) / vote - 1
            needed = 1 + max(behind + 0.5, 0.0)
            gain += right * _FOLLOW_THROUGH ** (needed - 1) / needed * min(max(left + 1 - needed, 0.0), 1.0)
        same_prompt, same_method, _ = related
        return success, gain * afresh * (1.0 if same_prompt or same_method else _FIRST_OF_ITS_METHOD)
