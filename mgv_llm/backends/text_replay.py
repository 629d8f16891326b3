"""Recorded replies with their text, served as if a model were writing them."""

import heapq
import math
import random
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mgv_llm.backends.prefix_cache import PrefixCache
from mgv_llm.core.config import Strategy
from mgv_llm.core.protocol.requests import Abilities, Prompt, Reply, Request, Response, Token, Tokens
from mgv_llm.errors import BackendError

CHARACTERS_PER_TOKEN = 3.5  # as the recordings count their replies
OUTPUT = "\nOutput: "  # between a recorded program and what it printed


@dataclass(frozen=True, slots=True)
class RecordedReply:
    text: str
    tokens: int
    logprob: float | None = None  # of the whole text


Pools = Mapping[str, Sequence[RecordedReply]]  # one question's replies, by method


class TextReplay:
    """A request draws the next unused reply of its strategy's method, and is charged for its own prompt.

    Only the question and the seed decide the order, so all controllers meet the same replies in the same
    order. A reply is served whole whatever the request's limit, since it was written under another.
    """

    name = "recording"
    capacity = 64

    def __init__(self, pools: Mapping[str, Pools], strategies: Mapping[str, Strategy], seed: object) -> None:
        self._pools, self._strategies, self._seed = pools, strategies, seed
        replies = (each for own in pools.values() for pool in own.values() for each in pool)
        logprobs = any(each.logprob is not None for each in replies)
        self.abilities = Abilities("top-k" if logprobs else None, scores=False, hidden=False, continues=False)
        self.cancel()

    def supply(self, question: str, strategy: Strategy) -> int:
        """How many more replies a strategy can draw. No recording holds what other kinds of writer need."""
        if strategy.kind not in ("text", "python"):
            return 0
        return len(self._pools[question].get(strategy.family, ())) - self._drawn[question, strategy.family]

    def draw(self, question: str, method: str, prompt: Prompt) -> Reply | None:
        pool, place = self._pools[question].get(method, ()), self._drawn[question, method]
        if place >= len(pool):
            return None
        self._drawn[question, method] += 1
        recorded = random.Random(f"{self._seed}{question}").sample(pool, len(pool))[place]
        usage = Tokens(recorded.tokens, math.ceil(len(prompt.as_document()) / CHARACTERS_PER_TOKEN))
        reply = Reply(recorded.text, "stop", usage)
        if (logprob := recorded.logprob) is not None:
            reply = replace(reply, tokens=(Token.from_top(recorded.text, logprob, [logprob], -logprob),))
        return replace(reply, usage=self._cache.charge(prompt, reply))

    def submit(self, ticket: int, request: Request) -> None:
        asked = self._asked(request.prompt)
        reply = self.draw(*asked, request.prompt) if asked else None
        due = self._step + (reply.usage.generated if reply else 0)
        heapq.heappush(self._ready, (due, ticket, reply or BackendError("the recording holds no such reply")))

    def poll(self) -> list[tuple[int, Response]]:
        """Replies come back as they would from an engine: the shorter sooner."""
        self._step, done = self._ready[0][0], []
        while self._ready and self._ready[0][0] == self._step:
            done.append(heapq.heappop(self._ready)[1:])
        return done

    def cancel(self) -> None:
        """Also starts every question's replies again."""
        self._drawn: Counter[tuple[str, str]] = Counter()
        self._ready: list[tuple[int, int, Response]] = []  # a heap, by the step at which each would end
        self._cache, self._step = PrefixCache(), 0

    def _asked(self, prompt: Prompt) -> tuple[str, str] | None:
        """The question and the method, if this is a strategy's first request."""
        for strategy in self._strategies.values():
            before, _, after = strategy.prompt.partition("{question}")
            question = prompt.message.removeprefix(before).removesuffix(after)
            fits = strategy.system == prompt.system and before + question + after == prompt.message
            if fits and question in self._pools:
                return question, strategy.family
        return None
