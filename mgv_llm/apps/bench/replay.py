"""The real controllers on recorded samples: as a first run with no labels, or cross-validated with them."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mgv_llm.answers import answers_equal
from mgv_llm.apps.bench.recordings import Recording
from mgv_llm.apps.bench.scores import Score, figures_of
from mgv_llm.backends.sample_replay import ReplayBackend
from mgv_llm.control.loops import ACQUISITION, check_controller
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.records.result import Result
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.store import Store

MOST_SAMPLES = 40
CONTROLLERS = ("mgv", "single", "self-consistency", "adaptive-consistency", "vote-lead")
_FOLDS = 5
_EPISODES = 500  # to learn from; a small file gives each problem several shuffles to reach it
_LEADS = (1, 2, 3, 5)
_THRIFTS = (2.0, 0.3)  # multiples of the configured one: low and high effort


@dataclass(frozen=True, slots=True)
class _Entry:
    controller: str
    lead: int | None = None
    thrift: float = 1.0


Scored = dict[_Entry, list[Score]]


def replay(
    recordings: Sequence[Recording],
    config: Config,
    controllers: Sequence[str],
    shuffles: int,
    seed: int,
    curves: bool,
    labels: bool = True,
) -> dict[str, Any]:
    """Accuracy and tokens per problem of each controller. With `curves`, at several settings too."""
    config = _for_recordings(config, min(MOST_SAMPLES, *(len(each.samples) for each in recordings)))
    for name in controllers:
        check_controller(name, config)
        if name in (ACQUISITION, "generate-verify", "self-refine"):
            raise MGVError(f"{name} needs more of a model than a recording holds")
    entries = [_Entry(name) for name in controllers]
    if curves:
        entries += [
            *(_Entry("vote-lead", lead=k) for k in _LEADS),
            *(_Entry("mgv", thrift=t) for t in _THRIFTS),
        ]
    episodes = _explore(recordings, config, seed) if labels else []
    scored: Scored = {entry: [] for entry in entries}
    if labels:
        _cross_validate(recordings, episodes, config, shuffles, seed, scored)
    else:
        _first_runs(recordings, config, shuffles, seed, scored)
    figures = {entry: figures_of(rows, scored[entries[0]], shuffles) for entry, rows in scored.items()}
    summary: dict[str, Any] = {
        "problems": len(recordings),
        "shuffles": shuffles,
        "labels": labels,
        "most_samples": config.attempt_limit,
        "learning_tokens": sum(episode.tokens.generated for episode in episodes),
        "controllers": {name: figures[_Entry(name)] for name in controllers},
    }
    if curves:
        summary["curves"] = {
            "vote-lead": [{"lead": k, **figures[_Entry("vote-lead", lead=k)]} for k in _LEADS],
            "mgv": [{"thrift": t * config.cost.thrift, **figures[_Entry("mgv", thrift=t)]} for t in _THRIFTS],
        }
    return summary


def _first_runs(
    recordings: Sequence[Recording], config: Config, shuffles: int, seed: int, scored: Scored
) -> None:
    """Each shuffle is a run of its own from an empty store. No solver is given any gold."""
    for shuffle in [("score", seed, n) for n in range(shuffles)]:
        order = random.Random(str(shuffle)).sample(recordings, len(recordings))
        for entry, rows in scored.items():
            options = AgentOptions(seed, weigh_baselines=True)
            solver = _solver(order, _varied(config, entry), Store(":memory:"), options, [shuffle])
            rows += _score(solver, [(each, shuffle) for each in order], entry.controller)


def _cross_validate(
    recordings: Sequence[Recording],
    episodes: Sequence[Result],
    config: Config,
    shuffles: int,
    seed: int,
    scored: Scored,
) -> None:
    """Each fold is solved with a frozen store that holds the labelled episodes of the other folds."""
    order = random.Random(seed).sample(recordings, len(recordings))
    draws = [("score", seed, n) for n in range(shuffles)]
    for fold in filter(None, (order[start::_FOLDS] for start in range(_FOLDS))):
        store, own = Store(":memory:"), {each.line for each in fold}
        store.add(episode for episode in episodes if episode.id not in own)
        options = AgentOptions(seed, learn=False, weigh_baselines=True)
        solver = _solver(fold, config, store, options, draws)
        for entry, rows in scored.items():
            if entry.thrift == 1:  # at most the lead differs, so the fitted policy stands
                solver.backend.cancel()
                solver.config = _varied(config, entry)
            own_solver = (
                solver if entry.thrift == 1 else _solver(fold, _varied(config, entry), store, options, draws)
            )
            rows += _score(own_solver, [*itertools.product(fold, draws)], entry.controller)


def _score(solver: Solver, wanted: Sequence[tuple[Recording, tuple]], controller: str) -> Iterator[Score]:
    problems = [replace(each.problem(*shuffle), gold=None) for each, shuffle in wanted]
    for index, result in solver.stream(problems, controller):
        line, gold = wanted[index][0].line, wanted[index][0].gold
        yield Score.of(line, answers_equal(result.answer, gold), result, solver.config.cost)


def _for_recordings(config: Config, most: int) -> Config:
    """One strategy and one setting of the controls: a recording can only give another sample."""
    strategies = {
        **dict.fromkeys(config.strategies),
        "recorded": {"prior_success": config.priors.success["prose"]},
    }
    generation = {"max_attempts": most, "temperatures": [1.0], "allowances": [1.0], "samples": [1]}
    baseline = {"strategy": "recorded", "samples": most}
    changes = {"strategies": strategies, "generation": generation, "baseline": baseline}
    return load_config(config, changes, {"monitor": {"enabled": False}})  # there is no text for it to read


def _varied(config: Config, entry: _Entry) -> Config:
    lead, thrift = entry.lead or config.baseline.lead, entry.thrift * config.cost.thrift
    return load_config(config, {"baseline": {"lead": lead}, "cost": {"thrift": thrift}})


def _explore(recordings: Sequence[Recording], config: Config, seed: int) -> list[Result]:
    """Episodes that draw every sample at once. No policy shapes them, so every fold can learn from them."""
    shuffles = [("learn", seed, n) for n in range(math.ceil(_EPISODES / len(recordings)))]
    learning = {"explore": 1, "explore_after": 0, "consolidation_rate": 0}
    config = load_config(config, {"generation": {"samples": [config.attempt_limit]}, "learning": learning})
    solver = _solver(recordings, config, Store(":memory:"), AgentOptions(seed), shuffles)
    problems = [each.problem(*shuffle) for shuffle in shuffles for each in recordings]
    return [result for _, result in solver.stream(problems, "mgv")]


def _solver(
    recordings: Iterable[Recording],
    config: Config,
    store: Store,
    options: AgentOptions,
    shuffles: Sequence[tuple],
) -> Solver:
    samples = {each.problem(*shuffle).question: each.samples for each in recordings for shuffle in shuffles}
    return Solver(ReplayBackend(samples, config.attempt_limit), store, config, options)
