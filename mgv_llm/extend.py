"""The names for writing a strategy, a signal, a check or a backend. docs/api.md explains each."""

from mgv_llm.core.config import Strategy
from mgv_llm.core.protocol.requests import Abilities, Backend, Reply, Request, Steps, Token, Tokens
from mgv_llm.errors import BackendError
from mgv_llm.generate.writing import Solution, Writing
from mgv_llm.monitor.cues import Look
from mgv_llm.verify.checks import Review

__all__ = [
    "Abilities",
    "Backend",
    "BackendError",
    "Look",
    "Reply",
    "Request",
    "Review",
    "Solution",
    "Steps",
    "Strategy",
    "Token",
    "Tokens",
    "Writing",
]
