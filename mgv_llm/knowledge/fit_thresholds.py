"""The confidence at which an answer is given, for each kind of task."""

import math
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.config.settings import USUAL_THRIFT
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.config.thinking import THINKING
from mgv_llm.core.rational.agreement import Candidate, Case, Cases, Report
from mgv_llm.core.rational.regression import logit, sigmoid
from mgv_llm.core.records.policy import AgentKnowledge, Trust
from mgv_llm.core.records.result import Episode
from mgv_llm.core.records.task import TASK_KINDS, USUAL_OPTIONS
from mgv_llm.monitor.cues import KNOWING
from mgv_llm.verify.witnesses import ANY_ANSWER, RELATIONS, pull_of_each

_LEAST_THRIFT = 1e-6


def fit_thresholds(
    episodes: Sequence[Episode], trust: Trust, agent: AgentKnowledge, config: Config
) -> dict[str, float]:
    """A threshold lies between the confidence of a typical lone attempt and that of a pair that agrees.

    So it follows the model. A strong one is not asked for more certainty than a second opinion can give,
    and a weak one's lone answers are seldom accepted. Labels move it, since
    they move both the skills and the correction of confidence.
    """
    thresholds = {}
    for kind in TASK_KINDS:
        lone, pair = _typical_odds(kind, _chance_of_guessing(kind, episodes, trust), trust, config)
        # The weaker the model, the more of its errors a second opinion can put right.
        margin = config.effort_level.margin + config.priors.margin_for_errors * (1 - sigmoid(lone))
        odds = lone + margin * (pair - lone)
        odds -= math.log(max(config.cost.thrift, _LEAST_THRIFT) / USUAL_THRIFT)
        thresholds[kind] = round(agent.corrected(sigmoid(odds), kind), 6)
    return thresholds


def _typical_odds(kind: str, guess: float, trust: Trust, config: Config) -> tuple[float, float]:
    """The log-odds of the best method's answer alone, and once the next best method has agreed."""
    skills = {name: skill for name, skill in trust.skills[kind].items() if not is_larger(name)}
    strategies = config.strategies
    names = [name for name in skills if strategies[name].family != RECALL] or [*skills]
    # Thinking strategies count here even before they have been tried.
    names = [name for name in names if skills[name].tries or strategies[name].family == THINKING] or names
    names.sort(key=lambda name: -trust.expected(kind, name))
    other = next((name for name in names if strategies[name].family != strategies[names[0]].family), None)
    speakers = [names[0], other or names[0]]
    glance = next((name for name in skills if strategies[name].family == RECALL), None)
    reports = [Report(0, (0, 0, 0), (0, 0, 0))]
    if glance and kind in USUAL_OPTIONS and KNOWING in trust.cue_norms and glance not in speakers:
        # Both cases include a typical glance. If reasoning only echoes it, the threshold then stays low.
        speakers = [glance, *speakers]
        reports.append(Report(0, (0, 0, 1), (0, 0, 1)))
    share = pull_of_each(len(reports))
    pulls = share * (not other), share * bool(other), share * (len(reports) - 1)
    reports.append(Report(0, pulls, pulls))
    candidates, scores = [Candidate(guess, guess)], [trust.expected(kind, name) for name in speakers]
    cases = Cases([Case(reports[:-1], candidates), Case(reports, candidates)], len(RELATIONS))
    chances = cases.posterior(np.array(scores[:-1] + scores), trust.dependence).sum(1)
    lone, pair = chances[cases.firsts].tolist()
    return logit(lone), logit(pair)


def _chance_of_guessing(kind: str, episodes: Sequence[Episode], trust: Trust) -> float:
    if kind in USUAL_OPTIONS:
        options = [each.form.options for each in episodes if each.form.kind == kind and each.form.options]
        return fmean(1 / count for count in options or [USUAL_OPTIONS[kind]])
    return min(max(sum(x * x for x in trust.stock_answers.get(kind, {}).values()), ANY_ANSWER), 0.5)
