"""One request on its way through an engine."""

import math
import random
from collections.abc import Collection, Sequence

from mgv_llm.backends.local.chat_format import ChatFormat
from mgv_llm.backends.local.signals import Draw, Picked
from mgv_llm.backends.templates import Translator
from mgv_llm.core.protocol.requests import Finish, Reply, Request, Token, Tokens
from mgv_llm.core.protocol.stops import find_stop
from mgv_llm.errors import BackendError

_MAX_PENDING = 16  # tokens held back while they end in part of a character


class Row:
    """Collects tokens, turns them into text, and knows when it is finished.

    A prompt is scored by decoding it: the row starts at the text to score, and is forced through the rest.
    """

    def __init__(
        self, ticket: int, request: Request, chat: ChatFormat, eos: Collection[int], context: int
    ) -> None:
        self.ticket, self.request, self._chat, self._eos = ticket, request, chat, eos
        self._encoded = encoded = chat.encode(request.prompt, request.score, request.reasoning)
        self.source, self.prompt = encoded.source, encoded.ids
        if len(self.prompt) + min(request.max_tokens, 1) > context:
            raise BackendError(
                f"the prompt has {len(self.prompt):,} tokens and the model's context holds {context:,}",
                ending="refused",
            )
        self.max_tokens = min(request.max_tokens, context - len(self.prompt))
        self._stops = (*request.stop, *chat.stops)
        self._cut = request.cut and request.cut.after(request.prompt.opening)
        self.resumes = encoded.resumes is not None  # it goes on from a paused reply, or probes one
        self.computed = 0  # prompt tokens that were run for this row
        self.seconds = 0.0
        self.hidden: list[float] = []
        self.ids = list(self.prompt[: encoded.scored.start] if encoded.scored else self.prompt)
        self._scores: list[float] = []
        self.finish: Finish | None = None
        self._random = random.Random(request.seed)
        self._uniform = self._random.random()  # drawn ahead, so that a step which fails uses up no number
        # The tokens just before a new one are decoded with it, because tokenizers drop a leading space.
        self._decoded = len(self.prompt)
        starts_text = self.source and not request.prompt.opening
        self._lead = self._decoded if starts_text else self._last_whole_character()
        self._tokens: list[Token] = []
        self._pieces: list[str] = []
        self._written: dict[int, str] = {}  # the model's own text, by the number of ids that complete a piece
        self._logprobs: list[float] = []
        self._text = encoded.preamble
        self._translator = chat.template and chat.template.translator(request.prompt.opening + self._text)
        self._stopped_at: str | None = None
        self._alternatives: tuple[tuple[str, float], ...] = ()

    @property
    def fresh(self) -> bool:
        """Whether nothing has been generated yet."""
        return not self._tokens

    @property
    def may_go_on(self) -> bool:
        """Whether it ended only for lack of tokens, as a paused thought does."""
        return self.finish == "length" and self.request.max_tokens > 1

    @property
    def to_write(self) -> int:
        """The tokens that it may still generate."""
        return len(self.prompt) + self.max_tokens - len(self.ids)

    def draw(self) -> Draw:
        request, forced = self.request, self.prompt[len(self.ids) : len(self.ids) + 1]
        return Draw(request.temperature, request.top_p, self._uniform, request.top_k, *forced)

    def add(self, picked: Picked) -> None:
        if math.isnan(picked.entropy):
            # Raised, so that the engine starts afresh: NaN in its buffers passes through any mask.
            raise FloatingPointError("its logits are NaN; try --dtype float32 or bfloat16")
        if len(self.ids) < len(self.prompt):
            self.ids.append(picked.token)
            self._scores.append(picked.logprob)
            return
        if self.max_tokens == 0:
            self.finish = "length"
            return
        if self.fresh and self.max_tokens == 1:
            texts = (self._decode([token]) for token in picked.top_ids)
            self._alternatives = tuple(zip(texts, picked.top_logprobs, strict=True))
        self.ids.append(picked.token)
        self._uniform = self._random.random()
        ended = picked.token in self._eos
        if self._translator:
            piece, ended = self._translated(self._translator, ended)
        else:
            piece = "" if ended else self._next_piece()
        text = (self._encoded.preamble if self.fresh else "") + piece
        self._tokens.append(Token.from_top(text, picked.logprob, picked.top_logprobs, picked.entropy))
        self._pieces.append(text)
        self._logprobs.append(picked.logprob)
        self._text += piece
        if ended or self._reached_stop(piece):
            self.finish = "stop"
        elif len(self._tokens) >= self.max_tokens:
            self.finish = "length"
        elif self._cut and self._cut.fires(self._pieces, self._logprobs):
            self.finish = "cut"
        if self.may_go_on:
            self._chat.pause(self.request.prompt, self._encoded, self.ids[: self._decoded], self._written)

    def response(self) -> Reply:
        prompt = max(len(self.source) + len(self.prompt), self.computed)
        return Reply(
            text=self._text,
            finish=self.finish or "length",
            usage=Tokens(len(self._tokens), prompt, prompt - self.computed),
            tokens=tuple(self._tokens),
            stopped_at=self._stopped_at,
            alternatives=self._alternatives,
            scored=tuple(self._scores[: len(self._encoded.scored)]),
            hidden=tuple(round(value, 4) for value in self.hidden),
            seconds=self.seconds,
        )

    def _translated(self, translator: Translator, ended: bool) -> tuple[str, bool]:
        """The last token's text with the product's markers, and whether it ends the reply."""
        # Where a thought is a message of its own, the token that ends it may be listed as an end of text.
        ended = ended and not translator.ends_thought_with(self._decode(self.ids[-1:]))
        piece = "" if ended else translator.add(self._next_piece())
        if ended or len(self._tokens) + 1 >= self.max_tokens:
            piece += translator.rest()
        return piece, ended or translator.over

    def _decode(self, ids: Sequence[int]) -> str:
        return self._chat.tokenizer.decode([*ids], clean_up_tokenization_spaces=False)

    def _last_whole_character(self) -> int:
        """Byte fallback garbles a whole run of bytes that starts inside a character."""
        starts = range(len(self.prompt))[::-1][:_MAX_PENDING]
        return next((at for at in starts if self._decode(self.prompt[at:])[:1] not in "\ufffd"), 0)

    def _next_piece(self) -> str:
        whole = self._decode(self.ids[self._lead :])
        if whole.endswith("\ufffd") and len(self.ids) - self._decoded < _MAX_PENDING:
            return ""  # the rest of this character's bytes are still to come
        known = self._decode(self.ids[self._lead : self._decoded])
        self._lead, self._decoded = self._decoded, len(self.ids)
        self._written[self._decoded] = whole[len(known) :]
        return self._written[self._decoded]

    def _reached_stop(self, piece: str) -> bool:
        if not any(stop in self._text[-len(piece) - len(stop) :] for stop in self._stops):
            return False
        found = find_stop(self.request.prompt.opening, self._text, self._stops)
        if found:
            self._text, self._stopped_at = self._text[: found[0]], found[1]
        return found is not None
