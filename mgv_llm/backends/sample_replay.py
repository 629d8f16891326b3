"""Recorded samples of large models, served as if they were being generated."""

import heapq
import random
from collections import Counter
from collections.abc import Mapping, Sequence

from mgv_llm.core.protocol.requests import Abilities, Reply, Request, Response, Tokens

Sample = tuple[str | None, int]  # an answer, if there was one, and the tokens that it took


class ReplayBackend:
    """Each request for a question draws its next sample, in an order that only the question decides.

    Every controller therefore meets the same samples in the same order, and their differences are paired.
    Replies come back as they would from an engine: the shorter sooner.
    """

    name = "recording"
    abilities = Abilities(
        logprobs=None, scores=False, hidden=False, continues=False, thinks=True, prompted=False
    )
    capacity = 64

    def __init__(self, samples: Mapping[str, Sequence[Sample]], most: int) -> None:
        self._samples = {
            question: random.Random(question).sample(own, min(most, len(own)))
            for question, own in samples.items()
        }
        self._drawn: Counter[str] = Counter()
        self._ready: list[tuple[int, int, Reply]] = []  # a heap, by the step at which each would end
        self._step = 0

    def submit(self, ticket: int, request: Request) -> None:
        question = request.prompt.message
        answer, tokens = self._samples[question][self._drawn[question]]
        self._drawn[question] += 1
        reply = Reply("" if answer is None else f"#### {answer}", "stop", Tokens(tokens))
        heapq.heappush(self._ready, (self._step + tokens, ticket, reply))

    def poll(self) -> list[tuple[int, Response]]:
        self._step, ticket, reply = heapq.heappop(self._ready)
        return [(ticket, reply)]

    def cancel(self) -> None:
        """Also starts every question's samples again."""
        self._ready.clear()
        self._drawn.clear()
