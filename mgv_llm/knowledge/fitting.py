"""Episodes to a policy."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from mgv_llm.core.config import Config
from mgv_llm.core.records.policy import ENOUGH_TO_ASSESS, Fluency, Policy, StrategyKnowledge, Tally
from mgv_llm.core.records.result import Attempt, Episode, Result
from mgv_llm.core.records.task import USUAL_OPTIONS
from mgv_llm.knowledge.fit_agent import FOLDS, compared_with_larger, fit_agent
from mgv_llm.knowledge.fit_thinking import fit_exits, fit_glance_thresholds, fit_shortcuts
from mgv_llm.knowledge.fit_thresholds import fit_thresholds
from mgv_llm.knowledge.fit_trust import TrustFit
from mgv_llm.monitor.cues import HIDDEN
from mgv_llm.monitor.question_form import form_of
from mgv_llm.verify.asking import REASONING_UTILITY, SELF_CHECK

_COSTLY = (SELF_CHECK, REASONING_UTILITY, HIDDEN)
_WORTHWHILE = 0.005  # nats an answer
_ENOUGH_TO_DROP = 60  # answers


def episode_of(result: Result) -> Episode:
    trace = result.trace
    form = form_of(result.question, trace.form)
    if trace.kind and trace.kind != form.kind:  # it was read with instructions, which are not stored
        form = replace(form, kind=trace.kind, options=USUAL_OPTIONS.get(trace.kind, 0))
    return Episode(form, trace.cues, trace.witnesses, result.gold is not None)


# The matrices are small: a second BLAS thread would only fight the model for a core.
@ThreadpoolController().wrap(limits=1, user_api="blas")
def fit_policy(labelled: Sequence[Result], unlabelled: Sequence[Episode], config: Config) -> Policy:
    """The priors, updated by what gold says of some problems and by how the attempts agree on the rest."""
    labelled = [result for result in labelled if result.trace.attempts]
    graded = [*map(episode_of, labelled)]
    episodes = [*graded, *unlabelled]
    fit = TrustFit(episodes, config)
    trust = fit.trust()
    worth = {signal: found for signal in _COSTLY if (found := fit.worth(trust, signal))[1]}
    taught = compared_with_larger(unlabelled, trust, config)
    agent = fit_agent(labelled, graded, fit.held_out(FOLDS) if labelled else [], config.priors, taught)
    return Policy(
        len(labelled),
        len(unlabelled),
        trust,
        agent,
        fit_strategy(labelled),
        fit_thresholds(episodes, trust, agent, config),
        fit_glance_thresholds(episodes, config),
        fit_exits(episodes, config),
        fit_shortcuts(episodes, config),
        fit.tested(),
        {signal: round(nats, 5) for signal, (nats, _) in worth.items()},
        tuple(
            signal for signal, (nats, seen) in worth.items() if seen >= _ENOUGH_TO_DROP and nats < _WORTHWHILE
        ),
    )


def fit_strategy(episodes: Sequence[Result]) -> StrategyKnowledge:
    """What takes gold to learn: which diagnosis calls for what, and when to cut."""
    record: dict[str, dict[str, Tally]] = defaultdict(dict)
    for episode in episodes:
        for cycle in episode.trace.cycles:
            if cycle.feeling and cycle.attempts:
                tallies, first = record[cycle.feeling.diagnosis], cycle.attempts[0]
                tallies[first.strategy] = tallies.get(first.strategy, Tally()).plus(bool(first.right))
            if any(attempt.right for attempt in cycle.attempts):  # to be right again shows little
                break
    return StrategyKnowledge(_fluency(episodes), dict(record))


def _fluency(episodes: Sequence[Result]) -> dict[str, Fluency]:
    seen: dict[str, list[Attempt]] = defaultdict(list)
    for episode in episodes:
        for attempt in episode.trace.attempts:
            # Thoughts have another rule.
            if attempt.signals.logprob is not None and attempt.signals.closed is None:
                seen[attempt.strategy].append(attempt)
    fluency = {}
    for name, attempts in seen.items():
        means = np.array([attempt.signals.logprob for attempt in attempts])
        right = means[[bool(attempt.right) for attempt in attempts]]
        if len(right) >= ENOUGH_TO_ASSESS:
            noise = math.sqrt(np.mean([(x.signals.logprob_spread or 0.0) ** 2 for x in attempts]))
            floor, mean, spread = float(np.quantile(right, 0.02)), float(means.mean()), float(means.std())
            fluency[name] = Fluency(
                *(round(x, 4) for x in (floor, mean, max(spread, 0.01), max(noise, 0.01)))
            )
    return fluency
