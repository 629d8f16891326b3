"""One request on its way through an engine."""

import math
import random
from collections.abc import Collection

from mgv_llm.backends.local.chat import ChatFormat
from mgv_llm.backends.local.signals import Draw, Picked
from mgv_llm.backends.protocol import Finish, Reply, Request, Response, Token, Tokens
from mgv_llm.backends.stops import find_stop
from mgv_llm.errors import BackendError

_CONTEXT = 6  # tokens decoded before a new one, because tokenizers drop a leading space


class Row:
    """Collects tokens, turns them into text, and knows when it is finished."""

    def __init__(
        self, ticket: int, request: Request, chat: ChatFormat, eos: Collection[int], context: int
    ) -> None:
        self.ticket, self.request, self._chat, self._eos = ticket, request, chat, eos
        encoded = chat.encode(request.prompt, request.score)
        self.prompt, self.to_score, self._preamble = encoded.ids, encoded.scored, encoded.preamble
        if len(self.prompt) + min(request.max_tokens, 1) > context:
            raise BackendError(
                f"the prompt has {len(self.prompt):,} tokens and the model's context holds {context:,}"
            )
        self.max_tokens = min(request.max_tokens, context - len(self.prompt))
        self._stops = (*request.stop, *chat.stops)
        self.computed = 0  # prompt tokens that were run for this row
        self.seconds = 0.0
        self.scored: dict[int, float] = {}
        self.hidden: tuple[float, ...] = ()
        self.ids = list(self.prompt)
        self.finish: Finish | None = None
        self._random = random.Random(request.seed)
        self._decoded = len(self.prompt)
        self._tokens: list[Token] = []
        self._pieces: list[str] = []
        self._logprobs: list[float] = []
        self._text = self._preamble
        self._stopped_at: str | None = None
        self._alternatives: tuple[tuple[str, float], ...] = ()
        self._broken = False

    @property
    def fresh(self) -> bool:
        """Whether nothing has been generated yet."""
        return not self._tokens

    def draw(self) -> Draw:
        return Draw(self.request.temperature, self.request.top_p, self._random.random())

    def add(self, picked: Picked) -> None:
        self._broken = math.isnan(picked.entropy)
        if self.max_tokens == 0 or self._broken:
            self.finish = "length"
            return
        if self.fresh and self.max_tokens == 1:
            texts = self._chat.tokenizer.batch_decode([[token] for token in picked.top_ids])
            self._alternatives = tuple(zip(texts, picked.top_logprobs, strict=True))
        self.ids.append(picked.token)
        ended = picked.token in self._eos
        piece = "" if ended else self._next_piece()
        text = (self._preamble if self.fresh else "") + piece
        self._tokens.append(Token.from_top(text, picked.logprob, picked.top_logprobs, picked.entropy))
        self._pieces.append(text)
        self._logprobs.append(picked.logprob)
        self._text += piece
        if ended or self._reached_stop(piece):
            self.finish = "stop"
        elif len(self._tokens) >= self.max_tokens:
            self.finish = "length"
        elif self.request.cut and self.request.cut.fires(self._pieces, self._logprobs):
            self.finish = "cut"

    def response(self) -> Response:
        if self._broken:
            return BackendError("the model's logits are NaN; try --dtype float32 or bfloat16")
        prompt = max(len(self.prompt), self.computed)
        return Reply(
            text=self._text,
            finish=self.finish or "length",
            usage=Tokens(len(self._tokens), prompt, prompt - self.computed),
            tokens=tuple(self._tokens),
            stopped_at=self._stopped_at,
            alternatives=self._alternatives,
            scored=tuple(self.scored[position] for position in self.to_score),
            hidden=self.hidden,
            seconds=self.seconds,
        )

    def _next_piece(self) -> str:
        start = max(self._decoded - _CONTEXT, 0)
        known, whole = (
            self._chat.tokenizer.decode(ids, clean_up_tokenization_spaces=False)
            for ids in (self.ids[start : self._decoded], self.ids[start:])
        )
        if whole.endswith("\ufffd") and len(self.ids) - self._decoded < 4:
            return ""  # the rest of this character's bytes are still to come
        self._decoded = len(self.ids)
        return whole[len(known) :]

    def _reached_stop(self, piece: str) -> bool:
        if not any(stop in self._text[-len(piece) - len(stop) :] for stop in self._stops):
            return False
        found = find_stop(self.request.prompt.opening, self._text, self._stops)
        if found:
            self._text, self._stopped_at = self._text[: found[0]], found[1]
        return found is not None
