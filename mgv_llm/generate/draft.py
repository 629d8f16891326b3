"""A solution being put together from one or more model calls."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from mgv_llm.core.protocol.requests import Finish, Reply, Token, Tokens
from mgv_llm.core.protocol.stops import END_THINK, is_thinking
from mgv_llm.core.rational.regression import log_odds
from mgv_llm.core.records.signals import Signals

_GROUP = 2048  # DeepConf's window


@dataclass(frozen=True, slots=True)
class Draft:
    text: str = ""
    tokens: tuple[Token, ...] = ()
    shading: tuple[tuple[int, float | None], ...] = ()
    usage: Tokens = Tokens()  # noqa: RUF009 (frozen)
    finish: Finish = "length"
    answer_from: int = 0  # the text before this was cut short, so the answer is looked for after it

    def plus(self, reply: Reply) -> "Draft":
        shading, left = [], len(reply.text)
        # This runs for every token, where min() and round() would take most of its time.
        for token in reply.tokens:  # the stop string is among the tokens but not in the text
            size = len(token.text)
            if size := size if size < left else left:
                shading.append((size, (token.entropy * 100 + 0.5) // 1 / 100))
                left -= size
        return Draft(
            self.text + reply.text,
            self.tokens + reply.tokens,
            (*self.shading, *shading, *([(left, None)] if left else [])),
            self.usage + reply.usage,
            reply.finish,
            self.answer_from,
        )

    def plus_text(self, text: str) -> "Draft":
        """This draft, followed by text that the model did not write, such as a calculator's result."""
        return replace(self, text=self.text + text, shading=(*self.shading, (len(text), None)))

    def restarted(self, length: int) -> "Draft":
        """The first characters of this draft, with the answer still to come."""
        shading, left = [], length
        for size, entropy in self.shading:
            if size := min(size, left):
                shading.append((size, entropy))
                left -= size
        return replace(self, text=self.text[:length], shading=tuple(shading), answer_from=length)

    def after_text(self, text: str) -> "Draft":
        """This draft, after text that the model did not write, such as the opening of its reply."""
        return (
            replace(self, text=text + self.text, shading=((len(text), None), *self.shading)) if text else self
        )

    @property
    def logprobs(self) -> tuple[float, ...]:
        return tuple([token.logprob for token in self.tokens])

    @property
    def reply_shading(self) -> tuple[tuple[int, float | None], ...]:
        """The shading with none for the thought, where it would take more room than the text."""
        end, ends = self.text.rfind(END_THINK), [*itertools.accumulate(size for size, _ in self.shading)]
        count = len(ends) if is_thinking(self.text) else bisect.bisect(ends, end)
        return ((ends[count - 1], None), *self.shading[count:]) if count else self.shading

    def signals(self, thinks: bool = False) -> Signals:
        """How long it is, which says more of a thought than of a reply, and how fluently it was written."""
        length = math.log1p(self.usage.generated)
        signals = Signals(thought_tokens=length) if thinks else Signals(tokens=length)
        if not self.tokens:
            return signals
        logprobs, group = np.array(self.logprobs), min(_GROUP, len(self.tokens))
        sums = np.cumsum([0.0, *[token.certainty for token in self.tokens]])
        return replace(
            signals,
            logprob=float(logprobs.mean()),
            logprob_spread=float(logprobs.std()),
            token_entropy=fmean([token.entropy for token in self.tokens]),
            certainty=float((sums[group:] - sums[:-group]).min() / group),
        )


def answer_odds(tokens: Sequence[Token], answer: str | None) -> float | None:
    """The log-odds that the model gave to the tokens that last spell the answer, if any do."""
    text = "".join([token.text for token in tokens])
    if not answer or (start := text.rfind(answer)) < 0:
        return None
    return log_odds(sum(token.logprob for token in tokens_between(tokens, text, start, start + len(answer))))


def tokens_between(tokens: Sequence[Token], text: str, start: int, end: int) -> Iterator[Token]:
    """The tokens that overlap `text[start:end]`, last first. `text` is what all the tokens spell."""
    place = len(text)
    for token in reversed(tokens):
        if place <= start:
            break
        place -= len(token.text)
        if place < end:
            yield token
