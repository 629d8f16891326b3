"""A benchmark on a live model: as a first run with no labels, or after learning on a labelled split."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from operator import attrgetter
from pathlib import Path
from typing import Any, cast

from mgv_llm.apps.bench.metrics import costs, figures, learning_curve
from mgv_llm.apps.bench.plan import BEST, Entry
from mgv_llm.apps.bench.scores import LARGER_ALONE
from mgv_llm.backends.larger import LargerModel
from mgv_llm.backends.recorder import Recorder
from mgv_llm.control.loops import check_controller
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.conclusion import share_of
from mgv_llm.control.solving.second_pass import second_pass
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.config.escalation import EscalationConfig
from mgv_llm.core.protocol.requests import Backend
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.core.records.task import question_key
from mgv_llm.data.runs.results_file import ResultsFile
from mgv_llm.data.runs.run import resume, settle, solve_all
from mgv_llm.data.runs.summary import Summary
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.store import Store

log = logging.getLogger(__name__)
_FINALISTS = 3
_RACE = 64  # problems
_SHARED = ("model", "server", "verifier.functions", "verifier.reward_model")  # loaded once


def check_benchmark(
    learn: Sequence[Problem],
    test: Sequence[Problem],
    entries: Mapping[str, Entry],
    config: Config,
    labels: bool = True,
) -> None:
    """Raise on anything that would spoil the run, before a model is loaded."""
    if not ((learn or not labels) and test and entries):
        raise MGVError("a benchmark needs problems to learn on, problems to test on, and an entry")
    if missing := next((problem for problem in (*learn, *test) if problem.gold is None), None):
        raise MGVError(f"a benchmark needs gold answers, and problem {missing.id} has none")
    seen = {question_key(problem.question) for problem in learn}
    if overlap := [problem.id for problem in test if question_key(problem.question) in seen]:
        if len(overlap) > len(test) / 20:
            raise MGVError(
                f"{len(overlap)} test problems are also in the learning split, such as {overlap[0]}"
            )
        log.warning(
            "%d test problems are also in the learning split, and will not be learned from", len(overlap)
        )
    for name, entry in entries.items():
        own = _entry_config(config, entry, next(iter(config.strategies)))
        check_controller(entry.controller, own)
        if any(attrgetter(setting)(own) != attrgetter(setting)(config) for setting in _SHARED):
            raise MGVError(f"the entry '{name}' changes one of {', '.join(_SHARED)}, which all entries share")


@dataclass(frozen=True, slots=True)
class Bench:
    backend: Recorder
    config: Config
    options: AgentOptions
    folder: Path
    labels: bool = True  # false: every entry starts from an empty store, and is never given gold
    larger: LargerModel | None = None  # to which the entries of mgv may hand problems

    def run(
        self, learn: Sequence[Problem], test: Sequence[Problem], entries: Mapping[str, Entry]
    ) -> tuple[dict[str, Any], dict[str, list[Result]]]:
        """The summary, and each entry's results."""
        tested = {question_key(problem.question) for problem in test}
        learn = [problem for problem in learn if question_key(problem.question) not in tested]
        store, weights = Store(":memory:"), self.config.cost
        summary: dict[str, Any] = {
            "model": self.backend.name,
            "seed": self.options.seed,
            "labels": self.labels,
            "versions": {name: version(name) for name in ("torch", "transformers")},
            "entries": {},
        }
        if self.labels:
            log.info("learning on %d problems", len(learn))
            learned, seconds = self._learning_run(self.backend.live, self.config, learn, "mgv")
            store.add(learned)
            policy = self._frozen(self.config, store).knowledge.policy
            summary["learning"] = {
                **costs(learned, seconds, weights),
                "curve": learning_curve(learned, weights),
            }
            summary["held_out"] = policy.agent.held_out and asdict(policy.agent.held_out)
            summary["signal_worth"] = policy.signal_worth
        if any(entry.strategy == BEST for entry in entries.values()):
            summary["best_strategy"], summary["strategy_trials"] = self._best_strategy(learn or test, store)
        results: dict[str, list[Result]] = {}
        for name, entry in entries.items():
            config = _entry_config(self.config, entry, summary.get("best_strategy"))
            own = Store(":memory:") if entry.store == "empty" else store if self.labels else None
            results[name], seconds = self._scored(config, own, test[: entry.limit], entry.controller)
            found = summary["entries"][name] = figures(
                results[name], seconds, next(iter(results.values())), weights
            )
            found |= {"controller": entry.controller, "strategy": entry.strategy}
            log.info("%s: %.1f%% at a cost of %.0f", name, found["accuracy"] * 100, found["cost"])
        if self.larger:
            results[LARGER_ALONE], seconds = self._larger_alone(self.larger, test)
            found = figures(results[LARGER_ALONE], seconds, next(iter(results.values())), weights)
            summary["entries"][LARGER_ALONE] = found | {"controller": "single", "strategy": None}
        return summary, results

    def _larger_alone(self, larger: LargerModel, problems: Sequence[Problem]) -> tuple[list[Result], float]:
        larger.reach()
        bench = replace(self, backend=cast(Recorder, larger.backend), larger=None)
        results, seconds = bench._scored(_without_larger(self.config), None, problems, "single")
        return [replace(x, escalated=True, larger=share_of(larger, x.tokens)) for x in results], seconds

    def _learning_run(
        self, backend: Backend, config: Config, problems: Sequence[Problem], controller: str
    ) -> tuple[list[Result], float]:
        """An ordinary run from an empty store and its time, from the folder as far as it is there.

        Learning depends on the order in which replies come, so it is kept whole as well as call by call.
        """
        name = digest(
            backend.name,
            config.model_dump(exclude={"model", "server"}),
            controller,
            self.options.seed,
            [
                (each.question, each.gold, each.id, each.aliases, *[str(each.form)] * bool(each.form))
                for each in problems
            ],
        )
        clock = self.folder / f"learning-{name}.seconds"
        before, elapsed = float(clock.read_text() or 0) if clock.exists() else 0.0, self._stopwatch()
        with closing(ResultsFile(clock.with_suffix(".jsonl"), name, problems)) as file:
            if len(file.finished) < len(problems):
                options = replace(self.options, weigh_baselines=True)
                solver = self._solver(backend, Store(":memory:"), config, options)
                for _ in _watched(resume(solver, problems, controller, None, file), len(problems)):
                    clock.write_text(str(before + elapsed()))
            if config.escalation.model:
                settle(self._solver(backend, Store(":memory:"), config, self.options), [], None, file)
            return list(file.results()), float(clock.read_text())

    def _best_strategy(
        self, problems: Sequence[Problem], store: Store
    ) -> tuple[str, dict[str, tuple[int, int]]]:
        """A greedy race of the strategies that won most often while learning, and of each method's best.

        Without labels all of them run. One that recalls examples gets the store's, as it does under mgv.
        """
        strategies = self.config.strategies
        wins = Counter(dict.fromkeys(strategies, 0))
        for episode in store.episodes(self.backend.name):
            wins.update({each.strategy for each in episode.trace.attempts if each.right} & wins.keys())
        ranked = [name for name, _ in wins.most_common()]
        champions = {
            (strategies[name].family, strategies[name].kind == "python"): name for name in reversed(ranked)
        }
        trials: dict[str, tuple[int, int]] = {}
        for name in dict.fromkeys([*ranked[:_FINALISTS], *champions.values()] if self.labels else ranked):
            config = load_config(_without_larger(self.config), {"baseline": {"strategy": name}})
            results, _seconds = self._scored(config, store, problems[:_RACE], "single")
            trials[name] = sum(bool(result.correct) for result in results), len(results)
            log.info("%s alone: %d of %d", name, *trials[name])
        return max(trials, key=trials.__getitem__), trials

    def _frozen(self, config: Config, store: Store) -> Solver:
        return self._solver(
            self.backend, store, config, replace(self.options, learn=False, weigh_baselines=True)
        )

    def _solver(self, backend: Backend, store: Store, config: Config, options: AgentOptions) -> Solver:
        return Solver(backend, store, config, options, self.larger if config.escalation.model else None)

    def _scored(
        self, config: Config, store: Store | None, problems: Sequence[Problem], controller: str
    ) -> tuple[list[Result], float]:
        """Results in order and their time, under a frozen store or, with None, as a first run that learns.

        The solver never sees gold: its answers are graded here.
        """
        blind = [replace(problem, gold=None, aliases=()) for problem in problems]
        if store is None:
            found, seconds = self._learning_run(self.backend, config, blind, controller)
        else:
            solver, elapsed = self._frozen(config, store), self._stopwatch()
            found, seconds = list(_watched(solve_all(solver, blind, controller, None), len(blind))), elapsed()
            found = second_pass(solver, found, None).results if solver.larger else found
        results = {each.id: each for each in found}
        return [labelled(results[each.id], each.gold or "", each.aliases) for each in problems], seconds

    def _stopwatch(self) -> Callable[[], float]:
        """Wall time from now, with each reused call charged what it once took."""
        self.backend.cancel()  # or this entry would find its prompts already read by the last
        if self.larger and self.larger.lane:
            self.larger.lane.cancel()
        self.backend.reused_seconds, began = 0.0, time.perf_counter()
        return lambda: time.perf_counter() - began + self.backend.reused_seconds


def _watched(results: Iterable[Result], total: int) -> Iterator[Result]:
    summary, logged = Summary(), time.perf_counter()
    for result in results:
        if result.trace.retry:  # scored as wrong, it would pass for a weakness of the controller
            raise MGVError(f"problem {result.id} failed: {result.error}. Run the same command to resume.")
        summary.add(result)
        if time.perf_counter() - logged > 30:
            logged = time.perf_counter()
            log.info("  %d/%d %s", summary.counts["problems"], total, summary.brief())
        yield result


def _without_larger(config: Config) -> Config:
    return config.model_copy(update={"escalation": EscalationConfig()})


def _entry_config(config: Config, entry: Entry, best: str | None) -> Config:
    strategy = best if entry.strategy == BEST else entry.strategy
    config = config if entry.controller == "mgv" else _without_larger(config)
    return load_config(config, entry.config, {"baseline": {"strategy": strategy}} if strategy else None)
