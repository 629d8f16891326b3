"""What the attempts so far make of each answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mgv_llm.core.config import Strategy
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.rational.agreement import EASE_PRIOR, Cases
from mgv_llm.core.rational.lookahead import Belief, Witness, after_report
from mgv_llm.core.records.policy import AgentKnowledge, Policy, Trust, capped
from mgv_llm.core.records.result import Attempt, Episode
from mgv_llm.core.records.signals import Signals
from mgv_llm.monitor.cues import reading_of, relative
from mgv_llm.verify.witnesses import ANY_ANSWER, RELATIONS, answered, case_of, evidence_of, grouped


@dataclass(frozen=True, slots=True)
class Ranked:
    attempts: tuple[Attempt, ...]  # all that gave this answer
    chance: float  # that it is right by agreement, before the correction of confidence


@dataclass(frozen=True, slots=True)
class Standing:
    """The distinct answers, and what is believed of each. What their chances leave is P(none is right)."""

    groups: list[tuple[Attempt, ...]]
    belief: Belief
    is_corrected: bool = False

    @property
    def ranking(self) -> list[Ranked]:
        """Most probable first."""
        chances = self.belief.joint[:-1].sum(1).tolist()
        return sorted(map(Ranked, self.groups, chances), key=lambda each: -each.chance)

    def confidence(self, chance: float, agent: AgentKnowledge, kind: str, answers: int) -> float:
        return capped(chance, agent.surest) if self.is_corrected else agent.corrected(chance, kind, answers)


def own_standing(episode: Episode, trust: Trust, strategies: Mapping[str, Strategy]) -> Standing:
    """The standing of the answers by the model's own attempts, without any larger model."""
    guess = 1 / episode.form.options if episode.form.options else ANY_ANSWER
    if not (witnesses := [each for each in answered(episode) if not is_larger(each.strategy)]):
        return Standing([], Belief(np.exp(EASE_PRIOR)[None], (), guess))
    case = case_of(witnesses, episode.form, trust.stock_answers.get(episode.form.kind, {}), strategies)
    joint = Cases([case], len(RELATIONS)).posterior(_scores(witnesses, episode, trust), trust.dependence)
    groups = grouped(witnesses)
    return Standing(groups, Belief(joint, tuple(map(len, groups)), guess))


def standing_of(episode: Episode, policy: Policy, strategies: Mapping[str, Strategy]) -> Standing:
    """A larger model is weighed against the corrected confidence of the others, which it may have lowered."""
    own, trust = own_standing(episode, policy.trust, strategies), policy.trust
    larger = next((each for each in answered(episode) if is_larger(each.strategy)), None)
    if larger is None:
        return own
    place = next((at for at, group in enumerate(own.groups) if group[0].group == larger.group), None)
    # The built-in signals were fitted on weaker models, so only the user's checks count for this one.
    checked = replace(larger, signals=Signals(others=larger.signals.others))
    witness = Witness(trust.dependence.knows(_scores([checked], episode, trust))[0], 0.0, 0.0)
    belief = after_report(corrected(own.belief, policy.agent, episode.form.kind), witness, place)
    groups = [(*group, larger) if at == place else group for at, group in enumerate(own.groups)]
    return Standing(groups + [(larger,)] * (place is None), belief, True)


def corrected(belief: Belief, agent: AgentKnowledge, kind: str) -> Belief:
    """The belief with its leader's share moved to where the correction of confidence puts it."""
    masses, total = belief.joint.sum(1), belief.joint.sum()
    if not belief.votes or not total:
        return belief
    at = int(masses[:-1].argmax())
    raw = min(max(float(masses[at] / total), 1e-9), 1 - 1e-9)
    chance = agent.scaled(raw, kind, len(belief.votes))
    joint = belief.joint * ((1 - chance) / (1 - raw))
    if chance < raw:
        # The added doubt is of a mistake that all attempts share, which can happen on an easy problem too.
        joint = belief.joint + np.outer(masses * (raw - chance) / (1 - raw), np.exp(EASE_PRIOR))
    joint[at] = belief.joint[at] * (chance / raw)
    return replace(belief, joint=joint)


def _scores(witnesses: list[Attempt], episode: Episode, trust: Trust) -> np.ndarray:
    """The log-odds that each knows the answer."""
    cues, skills = relative(episode.cues, trust.cue_norms), trust.skills[episode.form.kind]
    reading = reading_of(cues)
    scores = [
        skills[each.strategy].level + skills[each.strategy].suits.get(reading, 0.0) + trust.score(evidence)
        for each, evidence in zip(witnesses, evidence_of(witnesses, trust.profiles, cues), strict=True)
    ]
    return np.array(scores)
