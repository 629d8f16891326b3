"""Monitor-Generate-Verify for causal language models. The names here are the whole public API."""

from mgv_llm.agent import MGV
from mgv_llm.answers import answers_equal, extract_answer
from mgv_llm.apps.bench.live import benchmark
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.errors import MGVError

__all__ = ["MGV", "MGVError", "Problem", "Result", "answers_equal", "benchmark", "extract_answer"]
