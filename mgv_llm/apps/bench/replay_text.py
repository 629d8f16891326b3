"""The real controllers on recorded replies with their text, beside the loops that a user would write."""

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mgv_llm.apps.bench.hand_loops import HandLoop, hand_loops, run_by_hand, statement_of
from mgv_llm.apps.bench.scores import LARGER_ALONE, Score, figures_of
from mgv_llm.apps.bench.text_recordings import TextRecording
from mgv_llm.backends.larger import LargerModel
from mgv_llm.backends.text_replay import OUTPUT, TextReplay
from mgv_llm.control.loops import BASELINES, check_controller
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.second_pass import second_pass
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.grading import judge_for
from mgv_llm.core.records.result import Result
from mgv_llm.errors import MGVError
from mgv_llm.generate.programs import python_in
from mgv_llm.generate.writing import Solution, Writing
from mgv_llm.knowledge.store import Store


def replay_text(
    recordings: Sequence[TextRecording],
    config: Config,
    controllers: Sequence[str],
    shuffles: int,
    seed: int,
    curves: bool,
    labels: bool,
    larger: Sequence[TextRecording] = (),
) -> dict[str, Any]:
    """The figures of each controller and each hand-written loop. With `curves`, of each effort too.

    With `labels`, a problem's gold reaches the store once its answer is final, as in a run on labelled data.
    `larger` holds the replies of the model that the config escalates to.
    """
    for name in controllers:
        check_controller(name, config)
        if name in ("generate-verify", "self-refine"):
            raise MGVError(f"{name} needs more of a model than a recording holds")
    if larger:
        asked = {each.problem.question: each for each in larger}
        recordings = [each for each in recordings if each.problem.question in asked]
        if not recordings:
            raise MGVError("the two models answered no problem in common")
        larger = [asked[each.problem.question] for each in recordings]
    entries = {name: (name, config) for name in controllers}
    if curves:
        entries |= {f"mgv, {x} effort": ("mgv", load_config(config, {"effort": x})) for x in ("low", "high")}
    loops = hand_loops(recordings)
    outcomes: dict[str, list[Score]] = {name: [] for name in (*entries, *loops)}
    for shuffle in range(shuffles):
        for name, (controller, own) in entries.items():
            outcomes[name] += run_once(
                recordings, own, controller, seed + shuffle, len(recordings) * labels, larger
            )
        for name, found in run_by_hand(loops, recordings, config, seed + shuffle).items():
            outcomes[name] += found
        if larger:
            outcomes.setdefault(LARGER_ALONE, []).extend(_larger_alone(larger, config, seed + shuffle))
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
    recordings: Sequence[TextRecording],
    config: Config,
    controller: str,
    seed: int,
    labelled: int = 0,
    larger: Sequence[TextRecording] = (),
) -> list[Score]:
    """A run from an empty store, in a shuffled order. Only its first `labelled` problems come with gold."""
    outcomes = []
    for place, result in results_of(recordings, config, controller, seed, labelled, larger).items():
        problem = recordings[place].problem
        aliases = problem.aliases + (larger[place].problem.aliases if larger else ())
        is_right = judge_for(result.question, problem.gold or "", aliases)
        outcomes.append(Score.of(place, is_right(result.answer), result, config.cost))
    return outcomes


def results_of(
    recordings: Sequence[TextRecording],
    config: Config,
    controller: str,
    seed: int,
    labelled: int,
    larger: Sequence[TextRecording],
) -> dict[int, Result]:
    """The result for each place among the recordings, in the order in which they finished."""
    order = random.Random(seed).sample(range(len(recordings)), len(recordings))
    solver, results = solver_for(recordings, config, controller, seed, larger), dict[int, Result]()
    for places, has_gold in ((order[:labelled], True), (order[labelled:], False)):
        problems = [recordings[place].problem for place in places]
        given = problems if has_gold else [replace(each, gold=None, aliases=()) for each in problems]
        results |= {places[index]: result for index, result in solver.stream(given, controller)}
        solver.knowledge.settle()
    if larger:
        return dict(zip(results, second_pass(solver, [*results.values()], None).results, strict=True))
    return results


def _method_of(larger: Sequence[TextRecording]) -> str:
    return "prose" if any("prose" in each.pools for each in larger) else RECALL


def _larger_alone(larger: Sequence[TextRecording], config: Config, seed: int) -> list[Score]:
    ratio = config.escalation.ratio_of_prices(config.server.prices) or config.escalation.price_ratio
    (found,) = run_by_hand({"": HandLoop((_method_of(larger),), 1, 1)}, larger, config, seed).values()
    return [each._replace(cost=each.cost * ratio, escalated=True) for each in found]


def solver_for(
    recordings: Sequence[TextRecording],
    config: Config,
    controller: str,
    seed: int,
    larger: Sequence[TextRecording] = (),
) -> Solver:
    programs = [name for name, each in config.strategies.items() if each.kind == "python"]
    changes: dict[str, Any] = {"strategies": {name: {"writer": _recorded_program} for name in programs}}
    if controller in BASELINES:  # a vote can be no larger than the recording
        method = config.strategies[config.baseline.strategy].family
        if not (held := min(len(each.pools.get(method, ())) for each in recordings)):
            raise MGVError(f"{controller} needs a {method} attempt at each problem; set baseline.strategy")
        changes["baseline"] = {"samples": min(config.baseline.samples, held)}
    if larger and _method_of(larger) == RECALL:
        changes["baseline"] = {"strategy": "direct"}
    config = load_config(config, changes)

    def backend_of(own: Sequence[TextRecording]) -> TextReplay:
        return TextReplay({each.problem.question: each.pools for each in own}, config.strategies, seed)

    second = LargerModel(lambda: backend_of(larger), config) if larger else None
    options = AgentOptions(seed, weigh_baselines=True)
    return Solver(backend_of(recordings), Store(":memory:"), config, options, second)


def _recorded_program(writing: Writing) -> Steps[Solution]:
    draft = yield from writing.write()
    return Solution(draft, statement_of(draft.text), python_in(draft.text.rpartition(OUTPUT)[0]) or "")
