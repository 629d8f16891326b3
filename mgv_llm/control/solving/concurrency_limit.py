"""How many problems a cap on money lets a run have in hand. Work on unfinished ones is lost when it stops."""

import sys

from mgv_llm.backends.cost_cap import Account
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result

_MARGIN = 3  # times the mean cost, since the problems that end first are the cheap ones
_GUESSED_TOKENS, _GUESSED_CALLS = 1000, 4


class ConcurrencyLimit:
    def __init__(self, account: Account | None, thinking_tokens: int) -> None:
        self._account, self._thinking_tokens = account, thinking_tokens
        self._longest = 0  # question, in characters
        self._paid, self._finished = 0.0, 0

    def expect(self, problem: Problem) -> None:
        self._longest = max(self._longest, len(problem.question))

    def observe(self, result: Result) -> None:
        if self._account and result.tokens.generated:
            self._paid += self._account.cost(result.own_tokens) + (
                (result.larger and result.larger.cost) or 0
            )
            self._finished += 1

    def problems(self) -> int:
        """How many problems the budget will very likely finish. It is at least one."""
        if not (account := self._account):
            return sys.maxsize
        # A high first estimate of the cost counts as one problem, so real costs soon outweigh it.
        guess = Tokens(_GUESSED_TOKENS + self._thinking_tokens, _GUESSED_CALLS * self._longest // 4)
        each = _MARGIN * (self._paid + account.cost(guess)) / (self._finished + 1)
        return int(max(min(account.cap.left / each, sys.maxsize), 1)) if each else sys.maxsize
