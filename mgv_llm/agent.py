"""The Python API."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from mgv_llm.backends.opening import open_backend
from mgv_llm.config import Config, ConfigSource, Effort, load_config
from mgv_llm.controllers import ACQUISITION
from mgv_llm.datasets.given import Given, as_problem, gold_text
from mgv_llm.errors import MGVError
from mgv_llm.knowledge.store import Store
from mgv_llm.protocol.requests import Backend
from mgv_llm.records.context import Check
from mgv_llm.records.grading import labelled
from mgv_llm.records.problem import Problem
from mgv_llm.records.result import Result
from mgv_llm.solving.solver import AgentOptions, Solver
from mgv_llm.verify.user_checks import gather_checks


class MGV:
    """A model in a Monitor-Generate-Verify loop, with a store of what it has learned.

    `store` is a file, ":memory:", or None for the user's data folder. `config` is a YAML file or a mapping.
    `effort` is "low", "medium" or "high": how many tokens to spend on being right.
    With `learn=False` the store is only read. With `max_risk`, answers are withheld so that at most that
    share of those given is wrong. Threads may share an agent: their problems share its batches.
    """

    def __init__(
        self,
        model: Any,
        tokenizer: Any,
        *,
        store: str | Path | None = None,
        config: ConfigSource = None,
        controller: str = "mgv",
        seed: int = 0,
        learn: bool = True,
        max_risk: float | None = None,
        checks: Iterable[Check] = (),
        effort: Effort | None = None,
    ) -> None:
        from mgv_llm.backends.local.backend import LocalBackend

        settings = self._prepare(
            store, _with(config, effort), controller, AgentOptions(seed, learn, max_risk), checks
        )
        self._attach(LocalBackend(model, tokenizer, settings.model), settings)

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
        checks: Iterable[Check] = (),
        effort: Effort | None = None,
    ) -> Self:
        """An agent for a hub id, a folder, a .gguf file or "demo"; with `base_url`, for a server's model."""
        agent = cls.__new__(cls)
        settings = agent._prepare(
            store, _with(config, effort), controller, AgentOptions(seed, learn, max_risk), checks
        )
        agent._attach(open_backend(None if model is None else str(model), settings, base_url), settings)
        return agent

    def solve(self, problem: Given) -> Result:
        """The result for one problem. Raises MGVError where `solve_many` would give a result with `error`."""
        (result,) = self.solve_many([problem])
        if result.error:
            raise MGVError(result.error)
        return result

    def solve_many(self, problems: Iterable[Given], *, budget: int | None = None) -> Iterator[Result]:
        """Results in the problems' order, solved in batches. `budget` caps the tokens generated in all."""
        return self._in_order(problems, self._controller, budget)

    def study(self, problems: Iterable[Given], *, budget: int | None = None) -> list[Result]:
        """Share a token budget over the problems, and keep their verified solutions as worked examples."""
        return list(self._in_order(problems, ACQUISITION, budget))

    def feedback(self, result: Result, gold: str | float) -> Result:
        """Teach the store a result's true answer. Returns the result, graded."""
        if not isinstance(result, Result):
            raise MGVError(f"feedback takes a Result from this model, not {type(result).__name__}")
        graded = labelled(result, gold_text(gold))
        if not self._options.learn or result.error:
            raise MGVError(
                "a failed result has nothing to label" if result.error else "this agent has learn=False"
            )
        if result.model != self._solver.backend.name:
            raise MGVError(f"that result is from the model {result.model}, not {self._solver.backend.name}")
        with self._solver.calls.turn():
            self._solver.knowledge.relabel(graded)
        return graded

    def _prepare(
        self,
        store: str | Path | None,
        config: ConfigSource,
        controller: str,
        options: AgentOptions,
        checks: Iterable[Check],
    ) -> Config:
        """Check all that can be checked before a model is loaded."""
        settings = load_config(config)
        options.validate(controller, settings)
        self._controller, self._store = controller, Store(store, writable=options.learn)
        self._options = replace(options, checks=gather_checks(settings, checks))
        return settings

    def _attach(self, backend: Backend, settings: Config) -> None:
        self._solver = Solver(backend, self._store, settings, self._options)

    def _in_order(self, problems: Iterable[Given], controller: str, budget: int | None) -> Iterator[Result]:
        """Not a generator, so that bad arguments fail at the call and not at the first result."""
        if isinstance(problems, str | Problem | Mapping) or hasattr(problems, "columns"):
            raise MGVError(
                f"expected a list of problems, not one {type(problems).__name__}; "
                "use solve for a single problem, and to_dict('records') for a data frame"
            )
        self._options.validate(controller, self._solver.config, budget)
        read = map(as_problem, problems)
        checked = list(read) if isinstance(problems, Collection) else read
        return _ordered(self._solver.stream(checked, controller, budget))


def _with(config: ConfigSource, effort: Effort | None) -> ConfigSource:
    return load_config(config, {"effort": effort}) if effort else config


def _ordered(stream: Iterator[tuple[int, Result]]) -> Iterator[Result]:
    early: dict[int, Result] = {}
    due = 0
    for index, result in stream:
        early[index] = result
        while due in early:
            yield early.pop(due)
            due += 1
