"""The real controllers on recorded replies with their text, beside the loops that a user would write."""

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mgv_llm.apps.bench.hand_loops import hand_loops, run_by_hand, statement_of
from mgv_llm.apps.bench.scores import Score, figures_of
from mgv_llm.apps.bench.text_recordings import TextRecording
from mgv_llm.backends.protocol.requests import Steps
from mgv_llm.backends.text_replay import OUTPUT, TextReplay
from mgv_llm.config import Config, load_config
from mgv_llm.control.loops import BASELINES, check_controller
from mgv_llm.control.solving.options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.errors import MGVError
from mgv_llm.generate.programs import python_in
from mgv_llm.generate.writing import Solution, Writing
from mgv_llm.knowledge.store import Store
from mgv_llm.records.grading import judge_for


def replay_text(
    recordings: Sequence[TextRecording],
    config: Config,
    controllers: Sequence[str],
    shuffles: int,
    seed: int,
    curves: bool,
    labels: bool,
) -> dict[str, Any]:
    """The figures of each controller and each hand-written loop. With `curves`, of each effort too.

    With `labels`, a problem's gold reaches the store once its answer is final, as in a run on labelled data.
    """
    for name in controllers:
        check_controller(name, config)
        if name in ("generate-verify", "self-refine"):
            raise MGVError(f"{name} needs more of a model than a recording holds")
    entries = {name: (name, config) for name in controllers}
    if curves:
        entries |= {f"mgv, {x} effort": ("mgv", load_config(config, {"effort": x})) for x in ("low", "high")}
    loops = hand_loops(recordings)
    outcomes: dict[str, list[Score]] = {name: [] for name in (*entries, *loops)}
    for shuffle in range(shuffles):
        for name, (controller, own) in entries.items():
            outcomes[name] += run_once(recordings, own, controller, seed + shuffle, len(recordings) * labels)
        for name, found in run_by_hand(loops, recordings, config, seed + shuffle).items():
            outcomes[name] += found
    first = next(iter(outcomes.values()))
    return {
        "problems": len(recordings),
        "shuffles": shuffles,
        "labels": labels,
        "most_samples": config.attempt_limit,
        "learning_tokens": 0,
        "controllers": {name: figures_of(own, first, shuffles) for name, own in outcomes.items()},
    }


def run_once(
    recordings: Sequence[TextRecording], config: Config, controller: str, seed: int, labelled: int = 0
) -> list[Score]:
    """A run from an empty store, in a shuffled order. Only its first `labelled` problems come with gold."""
    order = random.Random(seed).sample(range(len(recordings)), len(recordings))
    solver, outcomes = solver_for(recordings, config, controller, seed), []
    for places, has_gold in ((order[:labelled], True), (order[labelled:], False)):
        problems = [recordings[place].problem for place in places]
        given = problems if has_gold else [replace(each, gold=None, aliases=()) for each in problems]
        for index, result in solver.stream(given, controller):
            is_right = judge_for(result.question, problems[index].gold or "", problems[index].aliases)
            outcomes.append(Score.of(places[index], is_right(result.answer), result, config.cost))
        solver.knowledge.settle()
    return outcomes


def solver_for(recordings: Sequence[TextRecording], config: Config, controller: str, seed: int) -> Solver:
    programs = [name for name, each in config.strategies.items() if each.kind == "python"]
    changes: dict[str, Any] = {"strategies": {name: {"writer": _recorded_program} for name in programs}}
    if controller in BASELINES:  # a vote can be no larger than the recording
        method = config.strategies[config.baseline.strategy].family
        if not (held := min(len(each.pools.get(method, ())) for each in recordings)):
            raise MGVError(f"{controller} needs a {method} attempt at each problem; set baseline.strategy")
        changes["baseline"] = {"samples": min(config.baseline.samples, held)}
    config = load_config(config, changes)
    backend = TextReplay({each.problem.question: each.pools for each in recordings}, config.strategies, seed)
    return Solver(backend, Store(":memory:"), config, AgentOptions(seed, weigh_baselines=True))


def _recorded_program(writing: Writing) -> Steps[Solution]:
    draft = yield from writing.write()
    return Solution(draft, statement_of(draft.text), python_in(draft.text.rpartition(OUTPUT)[0]) or "")
