"""Notices a server that silently cuts a prompt to its context, as Ollama does.

The server's count of the prompt's tokens raises the suspicion, and a call of one token confirms it.
"""

from collections.abc import Callable
from dataclasses import replace

from mgv_llm.backends.remote.faults import Cause, Fault
from mgv_llm.core.protocol.requests import Prompt

_FEWEST_WORDS = 200  # a shorter prompt fits any context
_LONG = 3000  # characters, from which a prompt may fill the smallest usual context
_ROUND, _NEAR = 1024, 4  # a prompt is cut to the context or to half of it, give or take a few tokens
_PADDING = "one two three "


class Truncation:
    """The server's count of a prompt raises the suspicion, and a call of one token settles it.

    That call adds a few words to the prompt's first message. If the count stays the same, they were not read.
    """

    def __init__(self, free: bool) -> None:
        self._free = free  # calls cost no money, so each prompt that is the longest yet is checked
        self._whole = _LONG  # characters of the longest prompt that is known to have been read whole
        self._counts_all = True  # some servers leave cached tokens out of the count

    def check(self, prompt: Prompt, read: int | None, count: Callable[[Prompt], int | None]) -> None:
        """Raises Fault if the prompt was cut. `read` is the server's count of it, which `count` asks for."""
        text = prompt.as_document() + prompt.opening
        if (words := len(text.split())) < _FEWEST_WORDS and len(text) < _LONG:
            return
        untried = self._free and len(text) > self._whole
        if not (read := read or (count(prompt) if untried else None)):
            return
        too_few = self._counts_all and read < 0.9 * words  # a word is at least one token
        is_round = read > _NEAR and (read + _NEAR) % _ROUND <= 2 * _NEAR
        if not (untried or too_few or is_round) or (padded := count(_padded(prompt))) is None:
            return
        if padded != read:
            self._whole = max(self._whole, len(text))
            self._counts_all &= not too_few
            return
        fault = Fault(
            f"the server cut a prompt of {len(text):,} characters to {read:,} tokens; "
            "give it a larger context, which for Ollama is OLLAMA_CONTEXT_LENGTH",
            cause=Cause.PROBLEM,
            ending="truncated",
        )
        # A long question needs a larger context. Where earlier turns took the room, a shorter call may do.
        fault.passing = 2 * len(prompt.message) > len(text)
        raise fault


def _padded(prompt: Prompt) -> Prompt:
    if not prompt.turns:
        return replace(prompt, message=_PADDING + prompt.message)
    (asked, replied), *later = prompt.turns
    return replace(prompt, turns=((_PADDING + asked, replied), *later))
