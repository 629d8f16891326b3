"""A server's log-probabilities, in any of their shapes, to token signals.

A server lists only its likeliest tokens. Entropy is computed as if all the others were one token, so it can
be too low.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mgv_llm.backends.remote.client import Json
from mgv_llm.backends.remote.dialect import shield
from mgv_llm.core.protocol.requests import Token

_IMPOSSIBLE = -9000.0  # JSON has no infinity, so servers write -9999, the least float, or null


@dataclass(frozen=True, slots=True)
class Position:
    """A generated token and the likeliest ones in its place, best first."""

    text: str
    logprob: float
    top: tuple[tuple[str, float], ...]

    def token(self) -> Token:
        """The entropy takes all the other tokens for one, so it is a lower bound on the true one."""
        logprobs = [logprob for _, logprob in self.top]
        rest = 1 - sum(map(math.exp, logprobs))
        entropy = -sum(math.exp(each) * each for each in logprobs)
        entropy -= rest * math.log(rest) if rest > 0 else 0.0
        return Token.from_top(self.text, self.logprob, logprobs, entropy)


def read_positions(logprobs: Json | None, top_k: int) -> list[Position]:
    """Reads the chat shape and the completions shape, because either endpoint may use either."""
    if not logprobs:
        return []
    entries: Iterable[tuple[Any, ...]]
    # DeepSeek lists a thought's tokens apart.
    if listed := [*(logprobs.get("reasoning_content") or ()), *(logprobs.get("content") or ())]:
        entries = [(one["token"], one["logprob"], one.get("top_logprobs")) for one in listed]
    else:
        columns = (logprobs.get(key) or () for key in ("tokens", "token_logprobs", "top_logprobs"))
        entries = zip(*columns, strict=False)
    positions = []
    for text, logprob, top in entries:
        pairs = top.items() if isinstance(top, dict) else [(x["token"], x["logprob"]) for x in top or ()]
        possible = [(str(token), min(value, 0.0)) for token, value in pairs if _is_possible(value)]
        # The sampled token may be listed beyond the top k, where it would make the signals depend on luck.
        if best := tuple(sorted(possible, key=lambda pair: -pair[1])[:top_k]):
            positions.append(
                Position(str(text), min(logprob, 0.0) if _is_possible(logprob) else best[-1][1], best)
            )
    return positions


def read_scores(prompt_logprobs: Sequence[Json | None], text: str) -> tuple[float, ...]:
    """The log-probabilities of the prompt's tokens that spell the last occurrence of the text."""
    entries = [next(iter(entry.values())) for entry in prompt_logprobs if entry]
    # Tokens that are decoded one by one may lose their spaces.
    pieces = ["".join((entry.get("decoded_token") or "").split()) for entry in entries]
    wanted = "".join(shield(text).split())
    if not wanted or (start := "".join(pieces).rfind(wanted)) < 0:
        return ()
    scores, at = [], 0
    for piece, entry in zip(pieces, entries, strict=True):
        if start < at + len(piece) and at < start + len(wanted):
            scores.append(entry["logprob"])
        at += len(piece)
    return tuple(scores) if all(map(_is_possible, scores)) else ()


def _is_possible(logprob: float | None) -> bool:
    return logprob is not None and logprob > _IMPOSSIBLE
