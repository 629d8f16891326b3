"""The Python API."""

import gc
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from tqdm.auto import tqdm

from mgv_llm.backends import own
from mgv_llm.backends.larger import larger_model
from mgv_llm.backends.opening import open_backend
from mgv_llm.control.loops import ACQUISITION
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.second_pass import second_pass
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, ConfigSource, Effort, Strategy, load_config, stated
from mgv_llm.core.protocol.requests import Backend
from mgv_llm.core.records.extensions import Scorer
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets.given import Given, as_problem, given_problems, graded, is_lazy, with_proposal
from mgv_llm.data.datasets.problems import with_unique_ids
from mgv_llm.data.datasets.source_table import SourceTable
from mgv_llm.data.runs.fingerprint import Command, fingerprint
from mgv_llm.data.runs.gatherer import Gatherer
from mgv_llm.data.runs.output import added_columns, check_apart, opened_output
from mgv_llm.data.runs.results import Results
from mgv_llm.data.runs.run import carry_out, check_controller_checks
from mgv_llm.data.runs.summary import Summary
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.store import Store

log = logging.getLogger(__name__)
T = TypeVar("T")
_READING = (
    "template",
    "question_field",
    "answer_field",
    "context_field",
    "options_field",
    "answer_as",
    "encoding",
    "decimal",
    "proposed_field",
)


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
        larger_name = (escalate_to and str(escalate_to)) if is_named else own.checked(escalate_to).name
        settings = load_config(
            config,
            {"effort": effort} if effort else None,
            stated("task", instructions=instructions, choices=choices, answer_type=answer_type),
            stated("escalation", model=larger_name, url=escalate_url, match=match),
            _as_config(strategies or {}),
        )
        options = AgentOptions(seed, learn, max_risk)
        options.validate(controller, settings)
        self._controller, opened = controller, Store(store, writable=learn)
        self._options = options.extended(settings, checks, signals)
        self._said: set[str] = set()  # the doubts about reading that have been logged
        url = model.base_url if isinstance(model, _Unopened) else None
        larger = larger_model(settings, url, open_backend if is_named else lambda *_: escalate_to)
        backend = _backend_for(model, tokenizer, settings)
        self._open: Solver | None = Solver(backend, opened, settings, self._options, larger)
        self._gatherer = Gatherer(2 * backend.capacity)
        # With these a results file is known as this agent's, and as that of the same command.
        name = model.name if isinstance(model, _Unopened) else backend.name
        self._command = Command(name, bool(url), controller, seed, not learn, max_risk, None)
        self._settings = settings
        self._for_tasks: list[MGV] = []  # one for each other task that a call has stated
        self._written = strategies or (
            Path(config).expanduser() if isinstance(config, str | Path) else config
        )

    @classmethod
    def from_pretrained(
        cls,
        model: str | Path | None = None,
        *,
        base_url: str | None = None,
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
    ) -> Self:
        """An agent for a hub id, a folder, a .gguf file or "demo"; with `base_url`, for a server's model.

        With no `model`, it is the one that the environment variable MGV_MODEL names, if any.
        """
        return cls(
            _Unopened(None if model is None else str(model), base_url),
            None,
            store=store,
            config=config,
            controller=controller,
            seed=seed,
            learn=learn,
            max_risk=max_risk,
            checks=checks,
            signals=signals,
            strategies=strategies,
            effort=effort,
            instructions=instructions,
            choices=choices,
            answer_type=answer_type,
            escalate_to=escalate_to,
            escalate_url=escalate_url,
            match=match,
        )

    def solve(self, problem: Given, **reading: str | None) -> Result:
        """The result for one problem. Raises MGVError where `solve_many` would give a result with `error`."""
        (result,) = self._in_order([as_problem(problem, **self._reading(reading))], self._controller, None)
        return _unless_failed(result)

    async def asolve(self, problem: Given, **reading: str | None) -> Result:
        """As `solve`, without blocking the event loop. Concurrent calls share batches."""
        read = as_problem(problem, **self._reading(reading))
        return _unless_failed(await self._gatherer.solve(read, self._as_they_finish))

    def check(self, question: Given, answer: Any, **reading: str | None) -> Result:
        """The result whose `proposed_confidence` is the chance that `answer` is right.

        `answer` may be bare or a whole worked reply. The model never sees it, and it is never taken for gold.
        """
        (result,) = self._in_order([with_proposal(question, answer, **self._reading(reading))], "mgv", None)
        return _unless_failed(result)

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
        if task["task"]:
            agent = self._under(load_config(self._settings, task))
            return agent.solve_many(problems, budget=budget, out=out, progress=progress, **reading)
        arguments = self._reading(reading)
        given = list(problems) if out is not None and is_lazy(problems) else problems
        table = None if is_lazy(given) else SourceTable()
        if table:
            table.reading = {name: arguments.get(name) for name in _READING}
        read = given_problems(given, table=table, **arguments)
        listed = read if isinstance(read, list) else []
        results: Iterable[Result]
        if out is None:
            results = self._in_order(read, self._controller, budget, progress)
        else:
            path = Path(out).expanduser()
            check_apart(path, given, self._solver.knowledge.store.path)
            listed = list(with_unique_ids(iter(listed), "the input"))
            results = self._written_to(path, listed, table, budget, progress)
        return Results(results, given, listed, table, added_columns(self._settings, listed, table))

    def study(self, problems: Any, *, budget: int | None = None, **reading: str | None) -> list[Result]:
        """Share a token budget over the problems, and keep their verified solutions as worked examples."""
        return list(self._in_order(given_problems(problems, **self._reading(reading)), ACQUISITION, budget))

    def feedback(self, result: Result, gold: str | float) -> Result:
        """Teach the store a result's true answer. Returns the result, graded."""
        if not isinstance(result, Result):
            raise MGVError(f"feedback takes a Result from this model, not {type(result).__name__}")
        labelled = graded(result, gold)
        if not self._options.learn or result.error:
            raise MGVError(
                "a failed result has nothing to label" if result.error else "this agent has learn=False"
            )
        if result.model != self._solver.backend.name:
            raise MGVError(f"that result is from the model {result.model}, not {self._solver.backend.name}")
        own = (each for each in self._for_tasks if each._settings.task.name == result.trace.task)
        with self._solver.calls.turn():
            next(own, self)._solver.knowledge.relabel(labelled)
        return labelled

    def close(self) -> None:
        """Let go of the model, the store and any connections. A model that you gave stays as it was."""
        self._gatherer.close()
        if self._open:
            with self._open.calls.turn():
                for agent in self._all:
                    agent._solver.knowledge.settle()
            self._open, self._for_tasks = None, []
            gc.collect()  # the backends free what they hold when they are collected

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _solver(self) -> Solver:
        if self._open is None:
            raise MGVError("this agent is closed")
        return self._open

    @property
    def _all(self) -> list["MGV"]:
        return [self, *self._for_tasks]

    def _under(self, settings: Config) -> "MGV":
        """This agent under another task: it shares the model and its batches, and learns apart."""
        ours = self._solver
        with ours.calls.turn():
            for agent in self._all:
                if agent._settings.task == settings.task:
                    return agent
            solver = Solver(ours.backend, ours.knowledge.store, settings, self._options, ours.larger)
            solver.scheduler, solver.calls = ours.scheduler, ours.calls
            agent = copy(self)
            agent._open, agent._settings, agent._for_tasks = solver, settings, []
            self._for_tasks.append(agent)
            return agent

    def _reading(self, given: Mapping[str, str | None]) -> dict[str, Any]:
        if unknown := [name for name in given if name not in _READING]:
            raise MGVError(f"unknown argument '{unknown[0]}'; problems are read with {', '.join(_READING)}")
        task = self._solver.config.task
        stated = {"form": task.form, "instructions": task.instructions, "said": self._said}
        return {**given, **stated, "template": given.get("template") or task.template}

    def _validate(self, problems: Iterable[Problem], controller: str, budget: int | None) -> None:
        self._options.validate(controller, self._solver.config, budget)
        if isinstance(problems, list) and any(each.proposed is not None for each in problems):
            check_controller_checks(controller)

    def _in_order(
        self, problems: Iterable[Problem], controller: str, budget: int | None, progress: bool = False
    ) -> Iterator[Result]:
        """Not a generator, so that bad arguments fail at the call and not at the first result."""
        self._validate(problems, controller, budget)
        stream = self._solver.stream(problems, controller, budget)
        if progress:
            stream = _with_bar(stream, len(problems) if isinstance(problems, list) else None)
        results = _ordered(stream)
        return self._audited(results, budget) if self._solver.config.escalation.match else results

    def _as_they_finish(self, problems: list[Problem]) -> Iterator[tuple[int, Result]]:
        if self._solver.config.escalation.match:
            return enumerate(self._in_order(problems, self._controller, None))
        self._validate(problems, self._controller, None)
        return self._solver.stream(problems, self._controller)

    def _audited(self, results: Iterator[Result], budget: int | None) -> Iterator[Result]:
        solved = list(results)
        left = None if budget is None else max(budget - sum(each.tokens.generated for each in solved), 0)
        settled = second_pass(self._solver, solved, left)
        log.warning("%s", settled.promise)
        yield from settled.results

    def _written_to(
        self,
        out: Path,
        problems: list[Problem],
        table: SourceTable | None,
        budget: int | None,
        progress: bool,
    ) -> list[Result]:
        self._validate(problems, self._controller, budget)
        name = fingerprint(replace(self._command, budget=budget), self._settings, self._written, None)

        def watch(results: Iterator[Result], total: int) -> Summary:
            summary = Summary()
            for result in _with_bar(results, total) if progress else results:
                summary.add(result)
            return summary

        with opened_output(out, name, problems, self._settings, table) as file:
            if promise := carry_out(self._solver, problems, self._controller, budget, file, watch).promise:
                log.warning("%s", promise)
            return list(file.results())


@dataclass(frozen=True, slots=True)
class _Unopened:
    name: str | None
    base_url: str | None


def _backend_for(model: Any, tokenizer: Any, config: Config) -> Backend:
    if isinstance(model, _Unopened):
        return open_backend(model.name, config, model.base_url)
    if tokenizer is None and own.is_meant_as_backend(model):
        return own.checked(model)
    if all(hasattr(model, name) for name in ("task", "model", "tokenizer")):  # a transformers pipeline
        own_tokenizer = model.tokenizer or getattr(getattr(model, "processor", None), "tokenizer", None)
        model, tokenizer = model.model, tokenizer or own_tokenizer
    from mgv_llm.backends.local.backend import LocalBackend

    return LocalBackend(model, tokenizer, config.model)


def _as_config(strategies: Mapping[str, Strategy]) -> dict[str, Any]:
    if not (isinstance(strategies, Mapping) and all(isinstance(x, Strategy) for x in strategies.values())):
        raise MGVError('strategies must give a Strategy for each name, as in {"mine": Strategy(...)}')
    return {"strategies": {name: each.model_dump(exclude_unset=True) for name, each in strategies.items()}}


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
