"""Prompts to token ids for an encoder-decoder, which reads the prompt apart from its own reply.

A prompt that is too long for the encoder loses its earliest examples. A question is never cut: that problem
fails instead.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from mgv_llm.backends.local.chat_format import ChatFormat, Encoded
from mgv_llm.core.protocol.requests import Prompt, Reasoning
from mgv_llm.errors import BackendError, MGVError

# Relative positions set no limit, but quality falls past the trained length and memory grows as its square.
_STRETCH = 4
_USUAL_LENGTH = 512
_UNSTATED = 10**9  # a tokenizer that states no length reports an enormous one


class TwoPartFormat(ChatFormat):
    """A prompt's ids are the encoder's `source`, then the decoder's start token, then the opening."""

    def __init__(self, tokenizer: Any, model: Any) -> None:
        super().__init__(tokenizer, thinks=False)
        self.stops = ()  # it ends its reply itself, and does not go on to invent a question
        self._start = ()
        self._decoder_start = _decoder_start(model)
        self._before, self._after = ((), ()) if self.is_chat else _frame(tokenizer)
        self._positions = _positions(model.config, "decoder")
        stated = tokenizer.model_max_length if tokenizer.model_max_length < _UNSTATED else None
        positions = _positions(model.config, "encoder")
        self._trained = min(filter(None, (stated, positions)), default=_USUAL_LENGTH)
        self._longest = positions or _STRETCH * self._trained
        self._source = lru_cache(maxsize=256)(self._fitted)

    def source(self, prompt: Prompt) -> tuple[int, ...]:
        """What the encoder reads."""
        return self._source(replace(prompt, opening=""))

    def room_after(self, written: int) -> int | None:
        """How many tokens the decoder can add to so many of its own; None if it has no limit."""
        return self._positions and self._positions - written

    def _encode(self, prompt: Prompt, score: str = "", reasoning: Reasoning | None = None) -> Encoded:
        reply = (*self._decoder_start, *self._tokenize(self._shield(prompt.opening)))
        if self._positions and len(reply) >= self._positions:
            raise BackendError(
                f"the reply's opening has {len(reply):,} tokens and the decoder holds {self._positions:,}",
                ending="refused",
            )
        return Encoded((*self.source(prompt), *reply), range(0), "", apart=not prompt.opening)

    def _fitted(self, prompt: Prompt) -> tuple[int, ...]:
        """The earliest turns give way. The last stays, since the message may refer to it."""
        for first in range(len(prompt.turns) or 1):
            shorter = replace(prompt, turns=prompt.turns[first:])
            text = self._text(shorter)[0] if self.is_chat else self._shield(_as_instruction(shorter))
            ids = (*self._before, *self._tokenize(text), *self._after)
            if len(ids) <= self._trained:
                break
        if len(ids) > self._longest:  # cut short, it would be another problem
            raise BackendError(
                f"the prompt has {len(ids):,} tokens and the model's encoder reads at most {self._longest:,}",
                ending="refused",
            )
        return ids


def _as_instruction(prompt: Prompt) -> str:
    """Without a template, such models are tuned on a bare instruction, or on examples marked Q and A."""
    blocks = [f"Q: {asked}\nA: {replied}" for asked, replied in prompt.turns]
    blocks.append(f"Q: {prompt.message}\nA:" if blocks else prompt.message)
    return "\n\n".join([prompt.system, *blocks] if prompt.system else blocks)


def _frame(tokenizer: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The special tokens that the tokenizer puts before and after a text."""
    whole, bare = (tokenizer("a", add_special_tokens=added)["input_ids"] for added in (True, False))
    at = whole.index(bare[0])
    return tuple(whole[:at]), tuple(whole[at + len(bare) :])


def _decoder_start(model: Any) -> tuple[int, ...]:
    """As `generate` starts a reply: with the start token, and the first token if that is forced."""
    settings = model.generation_config
    starts = [
        each for each in (settings.decoder_start_token_id, settings.bos_token_id) if isinstance(each, int)
    ]
    if not starts:
        raise MGVError("this encoder-decoder's generation config has no decoder_start_token_id")
    forced = settings.forced_bos_token_id
    return (starts[0],) if forced is None else (starts[0], forced)


def _positions(config: Any, part: str) -> int | None:
    """How many positions the encoder or the decoder has, where that is a fixed number."""
    own = getattr(config, part, config).get_text_config() if hasattr(config, part) else config
    return getattr(own, f"max_{part}_position_embeddings", None) or getattr(
        own, "max_position_embeddings", None
    )
