"""Recorded replies, served as if a model were writing them."""

import heapq
import math
import random
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mgv_llm.backends.prefix_cache import PrefixCache
from mgv_llm.core.config import Strategy
from mgv_llm.core.config.thinking import THINKING
from mgv_llm.core.protocol.requests import Abilities, Prompt, Reply, Request, Response, Token, Tokens
from mgv_llm.core.protocol.stops import END_THINK, THINK
from mgv_llm.errors import BackendError

CHARACTERS_PER_TOKEN = 3.5  # as the recordings count their replies
OUTPUT = "\nOutput: "  # between a recorded program and what it printed
SOLUTION_TOKENS = 150  # charged for the reply to a thought that was ended early, which no recording holds
_UNRECORDED_PROBE = 4  # tokens, charged for a probe that brings nothing
_PLACE = re.compile(r"Thought (\d+) is at token (\d+)\.")  # what stands in for a thought's text


@dataclass(frozen=True, slots=True)
class RecordedProbe:
    at: int
    answer: str | None
    logprobs: Sequence[float]  # of the answer's tokens
    tokens: int  # up to the end of the answer
    entropy: float | None = None  # their sum
    thought_entropy: float | None = None
    ends_thought: bool | None = None  # the model closed its thought straight after the answer
    whole_tokens: int = 0  # with those that show it


@dataclass(frozen=True, slots=True)
class RecordedReply:
    text: str  # without any thought
    tokens: int
    logprob: float | None = None  # of its answer
    entropy: float | None = None
    finished: bool = True  # else its source cut it, and `text` is what could be read from it
    probes: Sequence[RecordedProbe] = ()


Pools = Mapping[str, Sequence[RecordedReply]]  # one question's replies, by method


class ReplayBackend:
    """A request draws the next unused reply of its strategy's method, and is charged for its own prompt.

    Only the question and the seed decide the order, so all controllers meet the same replies in the same
    order. A reply is served whole whatever the request's limit, since it was written under another. A thought
    with probes can be paused: it runs on past the limit to its next probe, and every token is charged.
    """

    name = "recording"
    capacity = 64

    def __init__(self, pools: Mapping[str, Pools], strategies: Mapping[str, Strategy], seed: object) -> None:
        self._pools, self._strategies, self._seed = pools, strategies, seed
        methods = {method for own in pools.values() for method in own}
        replies = [each for own in pools.values() for pool in own.values() for each in pool]
        has_probes = any(each.probes for each in replies)
        self.abilities = Abilities(
            "top-k" if has_probes or any(each.logprob is not None for each in replies) else None,
            scores=False,
            hidden=False,
            continues=has_probes,
            thinks=THINKING in methods,
            skips_thinking=methods != {THINKING},
        )
        self.cancel()

    def supply(self, question: str, strategy: Strategy) -> int:
        """How many more replies a strategy can draw. No recording holds what other kinds of writer need."""
        if strategy.kind not in (("text",) if strategy.family == THINKING else ("text", "python")):
            return 0
        return len(self._pools[question].get(strategy.family, ())) - self._drawn[question, strategy.family]

    def draw(self, question: str, method: str, prompt: Prompt) -> Reply | None:
        """The next reply of a method, whole."""
        if (place := self._next(question, method)) is None:
            return None
        recorded = self._pool(question, method)[place]
        text = f"{THINK}\n{END_THINK}\n\n" * (method == THINKING) + recorded.text
        tokens = () if recorded.logprob is None else (_token(text, recorded.logprob, recorded.entropy),)
        reply = Reply(text, "stop", Tokens(recorded.tokens, _length(prompt.as_document())), tokens)
        return replace(reply, usage=self._cache.charge(prompt, reply))

    def submit(self, ticket: int, request: Request) -> None:
        asked = self._asked(request.prompt)
        if asked and asked[1] == THINKING and self.abilities.continues:
            reply = self._thought(asked[0], request)
        else:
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

    def _pool(self, question: str, method: str) -> list[RecordedReply]:
        pool = self._pools[question].get(method, ())
        return random.Random(f"{self._seed}{question}").sample(pool, len(pool))

    def _next(self, question: str, method: str) -> int | None:
        if self._drawn[question, method] >= len(self._pools[question].get(method, ())):
            return None
        self._drawn[question, method] += 1
        return self._drawn[question, method] - 1

    def _asked(self, prompt: Prompt) -> tuple[str, str] | None:
        """The question and the method, if this is a strategy's own prompt."""
        for strategy in self._strategies.values():
            before, _, after = strategy.prompt.partition("{question}")
            question = prompt.message.removeprefix(before).removesuffix(after)
            fits = strategy.system == prompt.system and before + question + after == prompt.message
            if fits and question in self._pools:
                return question, THINKING if self.abilities.thinks and prompt.think else strategy.family
        return None

    def _thought(self, question: str, request: Request) -> Reply | None:
        """A stretch of a thought, or what follows words that were put after it. It is read from the cache."""
        opening, asked = request.prompt.opening, _length(request.prompt.as_document())
        if not opening:
            if (place := self._next(question, THINKING)) is None:
                return None
            reply = _stretch(self._pool(question, THINKING)[place], place, 0, request.max_tokens)
            reply = replace(reply, text=f"{THINK}\n{reply.text}", usage=Tokens(reply.usage.generated, asked))
            return replace(reply, usage=self._cache.charge(request.prompt, reply))
        *_, last = _PLACE.finditer(opening)
        place, at, added = int(last[1]), int(last[2]), opening[last.end() :]
        thought = self._pool(question, THINKING)[place]
        probe = next((each for each in thought.probes if each.at == at), None)
        if added.endswith("\\boxed"):
            reply = _probed(probe, END_THINK in added)
        elif "\\boxed" in added:  # what the model writes after summing up
            said = {True: f"}}\n{END_THINK}", False: "}\nWait", None: ""}[
                probe.ends_thought if probe else None
            ]
            reply = Reply(said, "length", Tokens(request.max_tokens))
        elif END_THINK in added:
            reply = _closed(thought, at)
        else:
            reply, added = _stretch(thought, place, at, request.max_tokens), ""
        return replace(reply, usage=Tokens(reply.usage.generated, asked + at + _length(added), asked + at))


def boxed(answer: str | None) -> str:
    return "" if answer is None else f"The answer is $\\boxed{{{answer}}}$."


def _stretch(thought: RecordedReply, place: int, start: int, most: int) -> Reply:
    probe = next((each for each in thought.probes if start + most <= each.at < thought.tokens), None)
    end = probe.at if probe else min(start + most, thought.tokens)
    if end == thought.tokens and thought.finished:
        return Reply(f"\n{END_THINK}\n\n{thought.text}", "stop", Tokens(end - start))
    text = f"Thought {place} is at token {end}.\n{'Wait' if probe else 'So'}, " * (end > start)
    entropy = probe and probe.thought_entropy
    return Reply(text, "length", Tokens(end - start), (_token(text, -entropy, entropy),) if entropy else ())


def _probed(probe: RecordedProbe | None, is_closed: bool) -> Reply:
    """After a closed thought the reply stops at the end of the box. Inside an open one it goes on."""
    if probe is None or probe.answer is None:
        return Reply("", "stop", Tokens(probe.tokens if probe else _UNRECORDED_PROBE))
    if is_closed:
        token = _token("0", sum(probe.logprobs), probe.entropy)
        return Reply(f"{{{probe.answer}", "stop", Tokens(probe.tokens), (token,), stopped_at="}$")
    text = f"{{{probe.answer}}}" + f"\n{END_THINK}" * bool(probe.ends_thought)
    tokens = tuple(_token("", logprob, None) for logprob in probe.logprobs)
    return Reply(text, "stop", Tokens(probe.whole_tokens), tokens)


def _closed(thought: RecordedReply, at: int) -> Reply:
    """The reply to a thought that ends here has the latest answer that is on record."""
    if at >= thought.tokens:
        return Reply(f" {thought.text}", "stop", Tokens(_UNRECORDED_PROBE))
    answers = [each.answer for each in thought.probes if each.at <= at and each.answer is not None]
    return Reply(
        f" that settles it. {boxed(answers[-1]) if answers else ''}", "stop", Tokens(SOLUTION_TOKENS)
    )


def _token(text: str, logprob: float, entropy: float | None) -> Token:
    """Where no entropy was recorded, it says just what the probability says."""
    return Token.from_top(text, logprob, [logprob], -logprob if entropy is None else entropy)


def _length(text: str) -> int:
    return math.ceil(len(text) / CHARACTERS_PER_TOKEN)
