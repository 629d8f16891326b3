"""Learning while solving: what is stored, and when the policy is fitted again."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mgv_llm.control.loops.state import LoopState
from mgv_llm.core.config import Config
from mgv_llm.core.records.result import Result
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.pools import TRAIN

_LEAST_NEWS = 12  # attempts between two fits
_MOST_NEWS = 1500


class Learner:
    """Problems in hand are learned from too, without their gold.

    A whole batch starts at once and its easy problems end first. To wait for finished ones would be to learn
    late, and to think too well of the model.
    """

    def __init__(self, knowledge: Knowledge, config: Config, enabled: bool) -> None:
        self._knowledge, self._enabled = knowledge, enabled
        self._rate = config.learning.consolidation_rate  # ψ
        self._in_hand: dict[LoopState, int] = {}  # how many of its witnesses the policy has seen
        self._news = 0  # attempts at finished problems that it has not

    @contextmanager
    def watching(self, state: LoopState) -> Iterator[None]:
        if state.context.learning and random.Random(state.context.seed).random() < self._rate:
            self._in_hand[state] = 0
        try:
            yield
        finally:
            self._in_hand.pop(state, None)

    def learn(self, results: Sequence[Result]) -> None:
        """Consolidate results into the store, each with probability ψ."""
        if self._enabled:
            kept = [each for each in results if random.Random(each.episode).random() < self._rate]
            self._news += sum(
                each.attempts + _LEAST_NEWS * each.escalated
                for each in self._knowledge.learn(kept)
                if each.trace.lesson == TRAIN
            )
            self.catch_up()

    def catch_up(self) -> None:
        """Refit once enough has happened. The more is known, the more that takes."""
        in_hand = self._in_hand.copy()  # the garbage collector may end an abandoned problem meanwhile
        news = self._news + sum([_witness_count(state) for state in in_hand]) - sum(in_hand.values())
        policy = self._knowledge.policy
        enough = max(_LEAST_NEWS, policy.seen // 2, sum(policy.tested.values()))
        if self._knowledge.is_due or news >= min(enough, _MOST_NEWS):
            states = [state for state in in_hand if _witness_count(state)]
            self._knowledge.refit([state.verifier.episode for state in states])
            self._in_hand |= {state: _witness_count(state) for state in states if state in self._in_hand}
            self._news = 0


def _witness_count(state: LoopState) -> int:
    return len(state.attempts) + bool(state.verifier.glance)
