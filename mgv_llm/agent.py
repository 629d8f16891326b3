"""The Python API."""

import asyncio
import gc
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from tqdm.auto import tqdm

from mgv_llm.backends.larger import larger_model
from mgv_llm.backends.opening import (
    checked_backend,
    is_meant_as_backend,
    model_and_server,
    open_backend,
    open_own,
)
from mgv_llm.control.loops import ACQUISITION
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.second_pass import second_pass
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, ConfigSource, Effort, Strategy, load_config, stated
from mgv_llm.core.config.escalation import LOCAL
from mgv_llm.core.protocol.requests import Backend, Steps
from mgv_llm.core.records.extensions import Scorer
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets.fields import Flags
from mgv_llm.data.datasets.given import Given, as_problem, given_problems, graded, is_lazy, with_proposal
from mgv_llm.data.datasets.problems import with_unique_ids
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.fingerprint import Command, fingerprint
from mgv_llm.data.runs.output import added_columns, check_apart, opened_output
from mgv_llm.data.runs.results import Results
from mgv_llm.data.runs.run import carry_out
from mgv_llm.data.runs.summary import Summary
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.pools import key_of
from mgv_llm.knowledge.store import Store

log = logging.getLogger(__name__)
T = TypeVar("T")
_READING = ("encoding", *(each.name for each in fields(Flags) if each.name not in ("form", "instructions")))


class MGV:
    """A model in a Monitor-Generate-Verify loop, with a store of what it has learned.

    `model` is a transformers model, with its `tokenizer`, a transformers pipeline, or a backend of your own.
    `store` is a file, ":memory:", or None for the user's data folder. `config` is a YAML file or a mapping.
    `effort` is "low", "medium" or "high": how many tokens to spend on being right.
    With `learn=False` the store is only read. With `max_risk`, answers are withheld so that at most that
    share of those given is wrong. Threads may share an agent: their problems share its batches.
    `instructions`, `choices` and `answer_type` state the task, as the flags of those names do.
    `escalate_to` names a larger model, or is a backend, that is handed the hard problems.
    `checks`, `signals` and `strategies` are added to the built-in ones; see `mgv_llm.extend`.
    """

    def __init__(
        self,
        model: Any,
        tokenizer: Any = None,
        *,
        store: str | Path | None = None,
        config: ConfigSource = None,
        controller: str = "mgv",
        seed: int = 0,
        learn: bool = True,
        max_risk: float | None = None,
        checks: Iterable[Scorer] = (),
        signals: Iterable[Scorer] = (),
        strategies: Mapping[str, Strategy] | None = None,
        effort: Effort | None = None,
        instructions: str | None = None,
        choices: Sequence[str] | None = None,
        answer_type: str | None = None,
        escalate_to: Any = None,
        escalate_url: str | None = None,
        match: float | None = None,
    ) -> None:
        # All that can be checked comes first, since a model takes long to load.
        is_named = isinstance(escalate_to, str | Path | None)
        larger_name = (escalate_to and str(escalate_to)) if is_named else checked_backend(escalate_to).name
        settings = load_config(
            config,
            {"effort": effort} if effort else None,
            stated("task", instructions=instructions, choices=choices, answer_type=answer_type),
            stated("escalation", model=larger_name, url=escalate_url, match=match),
            _as_config(strategies or {}),
        )
        named = model if isinstance(model, NamedModel) else NamedModel(None, LOCAL)
        name, url = model_and_server(named.name, named.base_url, settings)
        options = AgentOptions(seed, learn, max_risk)
        options.validate(controller, settings)
        if is_named and settings.escalation.url not in (None, LOCAL) and not named.backend:
            from mgv_llm.backends.remote.address import read_address

            read_address(str(settings.escalation.url))  # it is first used after other work has been paid for
        self._controller, opened = controller, Store(store, writable=learn)
        self._said: set[str] = set()  # the doubts about reading that have been logged
        options = options.extended(settings, checks, signals)
        larger = larger_model(settings, url, named.open if is_named else lambda *_: escalate_to)
        backend = (
            named.open(name, settings, url) if named is model else backend_for(model, tokenizer, settings)
        )
        self._solvers = [Solver(backend, opened, settings, options, larger)]  # then one for each other task
        # With these a results file is known as this agent's, and as that of the same command.
        name = name if named is model else backend.name
        self._command = Command(name, bool(url), controller, seed, not learn, max_risk, None)
        self._written = strategies or (
            Path(config).expanduser() if isinstance(config, str | Path) else config
        )

    @classmethod
    def from_pretrained(
        cls, model: str | Path | None = None, *, base_url: str | None = None, **keywords: Any
    ) -> Self:
        """An agent for a hub id, a folder, a .gguf file or "demo"; with `base_url`, for a server's model.

        With no `model`, it is the one that the environment variable MGV_MODEL names, if any.
        The `keywords` are those of `MGV`.
        """
        return cls(NamedModel(None if model is None else str(model), base_url), None, **keywords)

    def solve(self, problem: Given, **reading: str | None) -> Result:
        """The result for one problem. Raises MGVError where `solve_many` would give a result with `error`."""
        read = as_problem(problem, **self._reading(self.solver, reading))
        return _unless_failed(*_in_order(self.solver, [read], self._controller, None))

    async def asolve(self, problem: Given, **reading: str | None) -> Result:
        """As `solve`, without blocking the event loop. Concurrent calls share batches."""
        solver = self.solver
        job = _learned(solver, as_problem(problem, **self._reading(solver, reading)), self._controller)
        return _unless_failed(await asyncio.wrap_future(solver.scheduler.submit(job)))

    def check(self, question: Given, answer: Any, **reading: str | None) -> Result:
        """The result whose `proposed_confidence` is the chance that `answer` is right.

        `answer` may be bare or a whole worked reply. The model never sees it, and it is never taken for gold.
        """
        read = with_proposal(question, answer, **self._reading(self.solver, reading))
        return _unless_failed(*_in_order(self.solver, [read], "mgv", None))

    def solve_many(
        self,
        problems: Any,
        *,
        budget: int | None = None,
        out: str | Path | None = None,
        progress: bool = False,
        instructions: str | None = None,
        choices: Sequence[str] | None = None,
        answer_type: str | None = None,
        **reading: str | None,
    ) -> Results:
        """An iterator of results in the problems' order, solved in batches. Its `to_pandas` gives a table.

        `problems` is a path, a DataFrame, a Dataset, or any iterable of strings, dicts and Problems.
        `budget` caps the tokens generated in all. With `out`, all is solved before the call returns, into a
        results file or table that is resumed if it is unfinished. `progress` shows a bar.
        `instructions`, `choices` and `answer_type` replace the agent's own for this call.
        `reading` holds `template`, `proposed_field` and the other flags that say how a file is read.
        """
        task = stated("task", instructions=instructions, choices=choices, answer_type=answer_type)
        solver = self._solver_for(load_config(self.solver.settings, task)) if task["task"] else self.solver
        arguments = self._reading(solver, reading)
        given = list(problems) if out is not None and is_lazy(problems) else problems
        table = None if is_lazy(given) else SourceTable()
        if table:
            table.reading = {name: arguments.get(name) for name in _READING}
        read = given_problems(given, table=table, **arguments)
        listed = read if isinstance(read, list) else []
        results: Iterable[Result]
        if out is None:
            results = _in_order(solver, read, self._controller, budget, progress)
        else:
            path = Path(out).expanduser()
            check_apart(path, given, solver.knowledge.store.path)
            listed = list(with_unique_ids(iter(listed), "the input"))
            results = self._written_to(path, solver, given, listed, table, budget, progress)
        return Results(results, given, listed, table, added_columns(solver.settings, listed, table))

    def study(self, problems: Any, *, budget: int | None = None, **reading: str | None) -> list[Result]:
        """Share a token budget over the problems, and keep their verified solutions as worked examples."""
        read = given_problems(problems, **self._reading(self.solver, reading))
        return list(_in_order(self.solver, read, ACQUISITION, budget))

    def feedback(self, result: Result, gold: str | float) -> Result:
        """Teach the store a result's true answer. Returns the result, graded."""
        if not isinstance(result, Result):
            raise MGVError(f"feedback takes a Result from this model, not {type(result).__name__}")
        labelled = graded(result, gold)
        solver = next((x for x in self._solvers if x.settings.task.name == result.trace.task), self.solver)
        if not solver.options.learn or result.error:
            raise MGVError(
                "a failed result has nothing to label" if result.error else "this agent has learn=False"
            )
        if result.model not in solver.names:
            raise MGVError(f"that result is from the model {result.model}, not {solver.backend.name}")
        with solver.scheduler.turn():
            if key_of(result) == solver.knowledge.model:
                solver.knowledge.relabel(labelled)
                solver.singles.certifier.renew()
            else:  # it is from weights that the model has since left
                solver.knowledge.store.relabel([labelled])
        return labelled

    def close(self) -> None:
        """Let go of the model, the store and any connections. A model that you gave stays as it was."""
        if self._solvers:
            self.solver.scheduler.close()
            with self.solver.scheduler.turn():
                while self._solvers:
                    self._solvers.pop().knowledge.settle()
            gc.collect()  # the backends free what they hold when they are collected

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def solver(self) -> Solver:
        """For the commands and the endpoint. It is no part of the public API."""
        if not self._solvers:
            raise MGVError("this agent is closed")
        return self._solvers[0]

    def _solver_for(self, settings: Config) -> Solver:
        """Each task shares the model and its batches, and learns apart."""
        with self.solver.scheduler.turn():
            if not any(each.settings.task == settings.task for each in self._solvers):
                self._solvers.append(self.solver.varied(settings))
            return next(each for each in self._solvers if each.settings.task == settings.task)

    def _reading(self, solver: Solver, given: Mapping[str, str | None]) -> dict[str, Any]:
        if unknown := [name for name in given if name not in _READING]:
            raise MGVError(f"unknown argument '{unknown[0]}'; problems are read with {', '.join(_READING)}")
        task = solver.config.task
        stated = {"form": task.form, "instructions": task.instructions, "said": self._said}
        return {**given, **stated, "template": given.get("template") or task.template}

    def _written_to(
        self,
        out: Path,
        solver: Solver,
        source: object,
        problems: list[Problem],
        table: SourceTable | None,
        budget: int | None,
        progress: bool,
    ) -> list[Result]:
        _validate(solver, problems, self._controller, budget)
        name = fingerprint(replace(self._command, budget=budget), solver.settings, self._written, None)

        def watch(results: Iterator[Result], total: int, _: Summary) -> Iterator[Result]:
            return _with_bar(results, total) if progress else results

        path = Path(source).expanduser() if isinstance(source, str | Path) else None
        with opened_output(out, name, problems, solver.settings, table, path) as file:
            if promise := carry_out(solver, problems, self._controller, budget, file, watch).promise:
                log.warning("%s", promise)
            return list(file.results())


@dataclass(frozen=True, slots=True)
class NamedModel:
    """A model that is opened only once everything else has been checked."""

    name: str | None
    base_url: str | None
    backend: str | None = None  # names the user's own function that opens it
    for_file: bool = False

    def open(self, name: str | None, config: Config, url: str | None) -> Backend:
        """This model, or a larger one in the same way."""
        if self.backend:
            return open_own(self.backend, name, config, url)
        return open_backend(name, config, url, self.for_file)


def backend_for(model: Any, tokenizer: Any, config: Config) -> Backend:
    if tokenizer is None and is_meant_as_backend(model):
        return checked_backend(model)
    if all(hasattr(model, name) for name in ("task", "model", "tokenizer")):  # a transformers pipeline
        own_tokenizer = model.tokenizer or getattr(getattr(model, "processor", None), "tokenizer", None)
        model, tokenizer = model.model, tokenizer or own_tokenizer
    from mgv_llm.backends.local.backend import LocalBackend

    return LocalBackend(model, tokenizer, config.model)


def _as_config(strategies: Mapping[str, Strategy]) -> dict[str, Any]:
    if not (isinstance(strategies, Mapping) and all(isinstance(x, Strategy) for x in strategies.values())):
        raise MGVError('strategies must give a Strategy for each name, as in {"mine": Strategy(...)}')
    return {"strategies": {name: each.model_dump(exclude_unset=True) for name, each in strategies.items()}}


def _validate(solver: Solver, problems: Iterable[Problem], controller: str, budget: int | None) -> None:
    checks = isinstance(problems, list) and any(each.proposed is not None for each in problems)
    solver.options.validate(controller, solver.config, budget, checks)


def _in_order(
    solver: Solver, problems: Iterable[Problem], controller: str, budget: int | None, progress: bool = False
) -> Iterator[Result]:
    """Not a generator, so that bad arguments fail at the call and not at the first result."""
    _validate(solver, problems, controller, budget)
    stream = solver.stream(problems, controller, budget)
    if progress:
        stream = _with_bar(stream, len(problems) if isinstance(problems, list) else None)
    results = _ordered(stream)
    return _audited(solver, results, budget) if solver.config.escalation.match else results


def _audited(solver: Solver, results: Iterator[Result], budget: int | None) -> Iterator[Result]:
    final, promise = second_pass(solver, list(results), budget)
    log.warning("%s", promise)
    yield from final


def _learned(solver: Solver, problem: Problem, controller: str) -> Steps[Result]:
    _validate(solver, [problem], controller, None)
    result = yield from solver.solve(problem, controller)
    solver.learn([result])
    return result


def _unless_failed(result: Result) -> Result:
    if result.error:
        raise MGVError(result.error)
    return result


def _with_bar(items: Iterator[T], total: int | None) -> Iterator[T]:
    yield from tqdm(items, total=total, unit=" problems")


def _ordered(stream: Iterator[tuple[int, Result]]) -> Iterator[Result]:
    early: dict[int, Result] = {}
    due = 0
    for index, result in stream:
        early[index] = result
        while due in early:
            yield early.pop(due)
            due += 1
