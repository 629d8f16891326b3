"""What reasoning teaches with no labels: when it may end early or be skipped.

A thought that ends shows which of its probes already had its answer. A thought that follows a cheaper answer
shows whether that answer would have held.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import expit, log_expit, softmax

from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.config.thinking import DEEPEST, DEPTHS, QUICK
from mgv_llm.core.rational.regression import logit
from mgv_llm.core.records.context import cost_of
from mgv_llm.core.records.policy import ENOUGH_TO_ASSESS, ExitRule, Shortcut
from mgv_llm.core.records.result import Attempt, Episode
from mgv_llm.core.records.task import TASK_KINDS, USUAL_OPTIONS, Form
from mgv_llm.monitor.glance import felt_at_a_glance

# A counter's log-odds are right for this model once they are scaled and shifted. These are the candidates.
_SCALES, _SHIFTS = (grid.ravel() for grid in np.meshgrid(np.geomspace(0.05, 3, 40), np.linspace(-6, 4, 41)))
_LOG_PRIOR = -(((np.log(_SCALES) / 0.45) ** 2) + (_SHIFTS / 1.0) ** 2) / 2
_CAUTION = 0.8  # a threshold is high enough for this share of what the evidence leaves possible
_OTHER_KINDS = 0.15  # the weight of a thought on another kind of task

# By a counter's log-odds in quarters, and by whether what it foretold came true: the weight of such probes.
Outcomes = dict[tuple[int, bool], float]


def fit_exits(episodes: Sequence[Episode], config: Config) -> dict[str, ExitRule]:
    """For each kind of task, the lowest readings of the two counters that are borne out often enough."""
    held: dict[str, Outcomes] = defaultdict(lambda: defaultdict(float))
    failed: dict[str, Outcomes] = defaultdict(lambda: defaultdict(float))
    thoughts, checks = Counter[str](), Counter[str]()
    for episode in episodes:
        kind, votes = episode.form.kind, Counter(each.group for each in episode.attempts if each.probes)
        for thought in (each for each in episode.attempts if each.probes and each.exit != "gave_up"):
            thoughts[kind] += 1
            checks[kind] += thought.was_checked
            # An exit's own probe agrees with the thought by construction, so it says nothing.
            probes = thought.probes[:-1] if thought.exit else thought.probes
            is_unfinished = bool(thought.signals.closed) or thought.answer is None
            has_failed = is_unfinished or votes[thought.group] < max(votes.values())
            for probe in probes:
                weight = len(probes) ** -0.5  # the probes of one thought are much alike
                failed[kind][round(4 * logit(probe.against)), has_failed] += weight
                if probe.answer is not None and not is_unfinished:
                    held[kind][round(4 * logit(probe.knowing)), bool(probe.held)] += weight
    level = config.effort_level
    return {
        kind: ExitRule(
            _threshold(held, kind, level.exit),
            _threshold(failed, kind, level.give_up),
            thoughts[kind],
            checks[kind],
        )
        for kind in TASK_KINDS
    }


def fit_glance_thresholds(episodes: Sequence[Episode], config: Config) -> dict[str, float]:
    """For each kind of task with options, the feeling of knowing at which a glance needs no reasoning.

    A glance is a probe before the first token, and the first attempt shows whether it would have held. Among
    options, reasoning mostly bears out the favourite, so it is spent on the least sure glances.
    """
    held: dict[str, Outcomes] = defaultdict(lambda: defaultdict(float))
    felt: dict[str, list[float]] = defaultdict(list)
    forms: dict[str, Form] = {}
    for episode in (each for each in episodes if each.form.options and each.attempts):
        glance, *attempts = episode.attempts
        if (knowing := felt_at_a_glance(glance)) is not None:
            felt[episode.form.kind].append(knowing)
            forms[episode.form.kind] = episode.form
            if attempts and attempts[0].answer is not None:
                held[episode.form.kind][round(4 * logit(knowing)), attempts[0].group == glance.group] += 1
    level, thresholds = config.effort_level, {}
    for kind, form in forms.items():
        if (len(felt[kind]) if form.is_labelling else sum(held[kind].values())) < ENOUGH_TO_ASSESS:
            continue
        (seldom, often), share = level.borne_out, level.reasoned
        if form.is_labelling:
            # Among many labels even a fair glance is seldom borne out, since reasoning scatters as well.
            seldom, share = seldom * min(USUAL_OPTIONS[kind] / form.options, 1), level.relabelled
        least, most = _threshold(held, kind, seldom), _threshold(held, kind, often)
        # It is rounded down, so that glances which tie at the threshold stand.
        thresholds[kind] = int(np.clip(np.quantile(felt[kind], share), least, most) * 1e6) / 1e6
    return thresholds


def _threshold(outcomes: dict[str, Outcomes], kind: str, wanted: float) -> float:
    """The reading at which what a counter foretells comes true with the chance `wanted`."""
    rows = [
        (quarters / 4, 1 if came_true else -1, weight * (1 if each == kind else _OTHER_KINDS))
        for each, own in outcomes.items()
        for (quarters, came_true), weight in own.items()
    ]
    scores, signs, weights = np.array(rows).reshape(-1, 3).T
    belief = softmax(_LOG_PRIOR + log_expit(signs * (np.outer(_SCALES, scores) + _SHIFTS[:, None])) @ weights)
    needed = np.quantile((logit(wanted) - _SHIFTS) / _SCALES, _CAUTION, weights=belief, method="inverted_cdf")
    return round(float(expit(needed)), 6)


def fit_shortcuts(episodes: Sequence[Episode], config: Config) -> dict[str, dict[str, Shortcut]]:
    """For each kind of task and each depth of thinking, what its answers cost and how often they held."""
    found = {kind: {depth: Shortcut() for depth in DEPTHS} for kind in TASK_KINDS}
    for episode in episodes:
        own, by_depth = found[episode.form.kind], defaultdict[str, list[Attempt]](list)
        attempts = [
            x for x in episode.attempts if x.strategy in config.strategies and not is_larger(x.strategy)
        ]
        depths = [
            (x.controls.reasoning or DEEPEST) if config.strategies[x.strategy].think else QUICK
            for x in attempts
        ]
        for depth, attempt, later in itertools.zip_longest(depths, attempts, attempts[1:]):
            by_depth[depth] += [attempt] * (not attempt.signals.glance)
            if later and later.overturns is not None:
                own[depth].checks += 1
                own[depth].overturned += later.overturns
        for depth, made in by_depth.items():
            made = made if depth == QUICK else made[:1]  # a second thought is no part of the first's price
            own[depth].cost += sum(cost_of(each.tokens, config.cost) for each in made)
            own[depth].answers += len({each.group for each in made} - {None}) == 1
    return found
