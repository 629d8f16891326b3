"""The priors that concern thoughts: the Monitor's two counters, and what a thought says of its answer."""

import json
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

from benchmarks.recorded.sets import RecordedSet
from mgv_llm.apps.bench.recordings import Recording
from mgv_llm.apps.bench.replay import results_of
from mgv_llm.backends.replay import RecordedReply, boxed
from mgv_llm.core.config import load_config
from mgv_llm.core.config.thinking import THINKING
from mgv_llm.core.records.grading import judge_for
from mgv_llm.core.records.result import Probe
from mgv_llm.knowledge.fitting import episode_of
from mgv_llm.knowledge.strategy_profiles import profiles_of
from mgv_llm.monitor.thought import features_of, stretch
from mgv_llm.verify.witnesses import evidence_of

# Each feature with the weight that it keeps where no recording bears on it. That of `closes` stands for
# DEER's rule that some models must close their thought.
_FOR = {"intercept": 0, "odds": 0, "earlier_odds": 0, "stability": 0, "thought_entropy": 0, "closes": 1.3}
_AGAINST = dict.fromkeys(("intercept", "length", "mean_odds", "answers", "thought_entropy"), 0)
_SLOPES = ("thought_tokens", "thought_odds", "closed")
_WORTH_A_LOOK = 1.0  # the log-odds of an answer from which the model is asked whether it would close
Rows = list[tuple[Mapping[str, float], bool]]


def fit(sets: Sequence[RecordedSet]) -> dict[str, dict[str, Any]]:
    """The value and source of each entry, from these sets of probed thoughts."""
    held, failed = Rows(), Rows()
    for recording in (each for own in sets for each in own.recordings):
        thoughts = recording.pools[THINKING]
        votes = Counter(each.text for each in thoughts)
        for thought in thoughts:
            has_failed = not thought.finished or votes[thought.text] < max(votes.values())
            for probes in _pauses(thought):
                failed.append((features := features_of(probes), has_failed))
                if thought.finished and probes[-1].answer is not None:
                    held.append((features, _holds(probes[-1].answer, thought, recording)))
    counters = {"counter_for": _weights(held, _FOR), "counter_against": _weights(failed, _AGAINST)}
    source = f"Fitted on the probes of {', '.join(dict.fromkeys(each.model for each in sets))}."
    values = counters | {"thought_slopes": _slopes(sets, counters)}
    return {name: {"source": source, "value": value} for name, value in values.items()}


def _pauses(thought: RecordedReply) -> Iterator[list[Probe]]:
    """The probes so far, at each pause that the Monitor would make in a replay."""
    config, probes, at = load_config(), list[Probe](), 0
    while (at := at + stretch(at, config)) < thought.tokens:
        probe = Probe(at, None)
        if found := next((each for each in thought.probes if each.at >= at), None):
            chance, at = float(np.exp(sum(found.logprobs))), found.at
            probe = Probe(at, found.answer, chance, found.entropy, found.thought_entropy)
            if probe.odds >= _WORTH_A_LOOK:
                probe = Probe(
                    at, found.answer, chance, found.entropy, found.thought_entropy, found.ends_thought
                )
        probes = [*probes, probe]
        yield probes


def _holds(answer: str, thought: RecordedReply, recording: Recording) -> bool:
    """Two spellings that the source both took for right are one answer."""
    right = {boxed(each) for each in (recording.problem.gold, *recording.problem.aliases)}
    return boxed(answer) == thought.text or {boxed(answer), thought.text} <= right


def _weights(rows: Rows, usual: Mapping[str, float], offsets: Any = 0.0) -> dict[str, float]:
    """Logistic regression, with each weight held near its usual value by a standard deviation of 1."""
    table = np.array([[features.get(name, 0.0) for name in usual] for features, _ in rows])
    signs, start = np.array([1 if outcome else -1 for _, outcome in rows]), np.array([*usual.values()], float)

    def loss(weights: np.ndarray) -> float:
        return (
            np.logaddexp(0, -signs * (table @ weights + offsets)).sum() + ((weights - start) ** 2).sum() / 2
        )

    return dict(zip(usual, minimize(loss, start).x.round(3).tolist(), strict=True))


def _slopes(sets: Sequence[RecordedSet], counters: Mapping[str, Any]) -> dict[str, list[float]]:
    """The slopes under which lone, watched thoughts are most likely to be as right as they were."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        json.dump({name: {"value": value} for name, value in counters.items()}, file)
        file.flush()
        config = load_config({"learning": {"priors": file.name}, "generation": {"max_attempts": 1}})
    others, rows, offsets = config.priors.every_slope, Rows(), []
    for own in (each.recordings for each in sets):
        results = results_of(own, config, "mgv", 0)
        profiles = profiles_of([*map(episode_of, results.values())], config)
        for place, result in ((place, each) for place, each in results.items() if each.answer is not None):
            (signals,), problem = evidence_of(result.trace.attempts, profiles, {}), own[place].problem
            is_right = judge_for(problem.question, problem.gold or "", problem.aliases)(result.answer)
            rows.append((signals, is_right))
            added = (
                others[x][0] * (signals[x] - others[x][1])
                for x in signals.keys() & others.keys() - {*_SLOPES}
            )
            offsets.append(logit(config.priors.success["prose"]) + sum(added))
    found = _weights(rows, dict.fromkeys(_SLOPES, 0), np.array(offsets))
    return {name: [slope, 0] for name, slope in found.items()}
