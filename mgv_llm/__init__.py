"""Monitor-Generate-Verify for causal language models. The names here are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mgv_llm.agent import MGV
    from mgv_llm.answers import answers_equal, extract_answer
    from mgv_llm.apps.bench.live import benchmark
    from mgv_llm.core.records.problem import Problem
    from mgv_llm.core.records.result import Result
    from mgv_llm.errors import MGVError

__all__ = ["MGV", "MGVError", "Problem", "Result", "answers_equal", "benchmark", "extract_answer"]
_HOMES = {
    "MGV": "agent",
    "MGVError": "errors",
    "Problem": "core.records.problem",
    "Result": "core.records.result",
    "answers_equal": "answers",
    "benchmark": "apps.bench.live",
    "extract_answer": "answers",
}


def __getattr__(name: str) -> Any:
    """A name is imported when it is first used, so that `mgv --help` loads none of the library."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
