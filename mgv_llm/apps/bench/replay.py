"""The real controllers on recorded replies, beside the loops that a user would write."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mgv_llm.apps.bench.hand_loops import HandLoop, Score, hand_loops, run_by_hand, statement_of
from mgv_llm.apps.bench.live import LARGER_ALONE
from mgv_llm.apps.bench.recordings import Recording
from mgv_llm.apps.bench.statistics import mean_interval
from mgv_llm.apps.bench.tables import accuracy, table
from mgv_llm.backends.larger import LargerModel
from mgv_llm.backends.replay import OUTPUT, ReplayBackend
from mgv_llm.control.loops import BASELINES, check_controller
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.second_pass import second_pass
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.config.thinking import THINKING
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.records.context import cost_of_result
from mgv_llm.core.records.grading import judge_for
from mgv_llm.core.records.result import Result
from mgv_llm.errors import MGVError
from mgv_llm.generate.programs import python_in
from mgv_llm.generate.writing import Solution, Writing
from mgv_llm.knowledge.store import Store
from mgv_llm.verify.quality import auroc, quality

EARLY_EXITS = ("fixed-budget", "dynasor", "deer")


def replay(
    recordings: Sequence[Recording],
    config: Config,
    controllers: Sequence[str] = (),
    shuffles: int = 1,
    seed: int = 0,
    curves: bool = False,
    labels: bool = False,
    larger: Sequence[Recording] = (),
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
    entries = {name: (name, config) for name in controllers or ["mgv"]}
    if curves:
        entries |= {f"mgv, {x} effort": ("mgv", load_config(config, {"effort": x})) for x in ("low", "high")}
    probes = [x for own in recordings for each in own.pools.get(THINKING, ()) for x in each.probes]
    if probes and not (controllers or larger):
        # DEER also asks some models to close the thought, and their recordings show whether they did.
        closing = {"baseline": {"deer_closes": any(each.ends_thought for each in probes)}}
        entries |= {name: (name, load_config(config, closing)) for name in EARLY_EXITS}
    loops = hand_loops(recordings)
    outcomes: dict[str, list[Score]] = {name: [] for name in (*entries, *loops)}
    for own_seed in range(seed, seed + shuffles):
        for name, (controller, own) in entries.items():
            outcomes[name] += run_once(
                recordings, own, controller, own_seed, len(recordings) * labels, larger
            )
        for name, found in run_by_hand(loops, recordings, config, own_seed).items():
            outcomes[name] += found
        if larger:
            outcomes.setdefault(LARGER_ALONE, []).extend(_larger_alone(larger, config, own_seed))
    first = next(iter(outcomes.values()))
    return {
        "problems": len(recordings),
        "shuffles": shuffles,
        "labels": labels,
        "controllers": {name: figures_of(own, first, shuffles) for name, own in outcomes.items()},
    }


def run_once(
    recordings: Sequence[Recording],
    config: Config,
    controller: str,
    seed: int,
    labelled: int = 0,
    larger: Sequence[Recording] = (),
) -> list[Score]:
    """A run from an empty store, in a shuffled order. Only its first `labelled` problems come with gold."""
    outcomes = []
    for place, result in results_of(recordings, config, controller, seed, labelled, larger).items():
        problem, feeling = recordings[place].problem, result.trace.cycles and result.trace.cycles[0].feeling
        aliases = problem.aliases + (larger[place].problem.aliases if larger else ())
        right = judge_for(result.question, problem.gold or "", aliases)(result.answer)
        spent = result.tokens.generated, cost_of_result(result, config.cost), len(result.trace.witnesses)
        forecast = feeling.difficulty if feeling else 0.0
        outcomes.append(Score(place, right, *spent, result.confidence, forecast, result.escalated))
    return outcomes


def results_of(
    recordings: Sequence[Recording],
    config: Config,
    controller: str,
    seed: int,
    labelled: int = 0,
    larger: Sequence[Recording] = (),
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


def solver_for(
    recordings: Sequence[Recording],
    config: Config,
    controller: str,
    seed: int,
    larger: Sequence[Recording] = (),
) -> Solver:
    programs = [name for name, each in config.strategies.items() if each.kind == "python"]
    changes: dict[str, Any] = {
        "strategies": {name: {"writer": _recorded_program} for name in programs},
        "monitor": {"reorder_options": False},  # the recorded replies saw them in one order
    }
    if controller in BASELINES:  # a vote can be no larger than the recording
        thinks = any(THINKING in each.pools for each in recordings)
        method = THINKING if thinks else config.strategies[config.baseline.strategy].family
        if not (held := min(len(each.pools.get(method, ())) for each in recordings)):
            raise MGVError(f"{controller} needs a {method} attempt at each problem; set baseline.strategy")
        changes["baseline"] = {"samples": min(config.baseline.samples, held)}
    if larger and _method_of(larger) == RECALL:
        changes["baseline"] = {"strategy": "direct"}
    config = load_config(config, changes)

    def backend_of(own: Sequence[Recording]) -> ReplayBackend:
        return ReplayBackend({each.problem.question: each.pools for each in own}, config.strategies, seed)

    second = LargerModel(lambda: backend_of(larger), config) if larger else None
    return Solver(backend_of(recordings), Store(":memory:"), config, AgentOptions(seed), second)


def figures_of(outcomes: Sequence[Score], first: Sequence[Score], shuffles: int) -> dict[str, Any]:
    """Means for a problem. Intervals treat a problem, not a shuffle, as the unit."""
    _, right, tokens, cost, samples, confidence, difficulty, escalated = np.array(sorted(outcomes), float).T
    by_problem, theirs = (
        x.reshape(-1, shuffles).mean(1) for x in (right, np.array(sorted(first), float)[:, 1])
    )
    judged, kept = quality(confidence.tolist(), right.astype(bool).tolist()), escalated == 0
    escalation = {"escalated": float(escalated.mean())} if escalated.any() else {}
    if escalation and kept.any():
        escalation["kept_ece"] = quality(confidence[kept].tolist(), right[kept].astype(bool).tolist()).ece
    return escalation | {
        "accuracy": float(right.mean()),
        "tokens": float(tokens.mean()),
        "cost": float(cost.mean()),
        "samples": float(samples.mean()),
        "accuracy_interval": mean_interval(by_problem)[1:],
        "behind_first": mean_interval(theirs - by_problem),
        "auroc": judged.auroc,
        "ece": judged.ece,
        "difficulty_auroc": auroc(difficulty.tolist(), (right == 0).tolist()) if difficulty.any() else None,
    }


def replay_table(summary: Mapping[str, Any]) -> str:
    escalates = any("escalated" in each for each in summary["controllers"].values())
    rows = (
        [
            name,
            accuracy(found),
            f"{found['cost']:,.0f}",
            f"{found['tokens']:,.0f}",
            f"{found['samples']:.2f}",
            "none" if found["auroc"] is None else f"{found['auroc']:.2f}",
            f"{found['ece']:.3f}",
            *[f"{found.get('escalated', 0):.0%}"] * escalates,
        ]
        for name, found in summary["controllers"].items()
    )
    header = ["controller", "accuracy", "cost", "generated", "samples", "AUROC", "ECE"]
    return table(header + ["escalated"] * escalates, rows)


def _method_of(larger: Sequence[Recording]) -> str:
    return next((x for x in (THINKING, "prose") if any(x in each.pools for each in larger)), RECALL)


def _larger_alone(larger: Sequence[Recording], config: Config, seed: int) -> list[Score]:
    ratio = config.escalation.ratio_of_prices(config.server.prices) or config.escalation.price_ratio
    (found,) = run_by_hand({"": HandLoop((_method_of(larger),), 1, 1)}, larger, config, seed).values()
    return [each._replace(cost=each.cost * ratio, escalated=True) for each in found]


def _recorded_program(writing: Writing) -> Steps[Solution]:
    draft = yield from writing.write()
    return Solution(draft, statement_of(draft.text), python_in(draft.text.rpartition(OUTPUT)[0]) or "")
