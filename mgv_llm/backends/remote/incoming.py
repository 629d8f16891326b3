"""One response, whole or in chunks, on its way to being a reply."""

import re
from dataclasses import replace
from functools import cached_property

from mgv_llm.answers.reply import with_markers
from mgv_llm.backends.remote.client import Json
from mgv_llm.backends.remote.dialect import Dialect, shield
from mgv_llm.backends.remote.faults import CORRUPTED, FINISHES, REFUSAL, is_known_unclean
from mgv_llm.backends.remote.logprobs import Position, read_positions, read_scores
from mgv_llm.core.protocol.cut import Cut
from mgv_llm.core.protocol.requests import Finish, Reply, Request, Tokens
from mgv_llm.core.protocol.stops import END_THINK, THINK, find_stop

_BYTES_PER_TOKEN = 4  # for a server that does not count
_WORD = re.compile(r" ?[^\W\d]+|.", re.DOTALL)
_UNSEEN = 8  # tokens beyond the bytes of the text, which special tokens cannot explain


class IncomingReply:
    """Collects text and tokens, and knows when the rest is not wanted."""

    def __init__(self, request: Request, dialect: Dialect) -> None:
        self._request, self._dialect = request, dialect
        self._stops = dialect.stops_of(request)
        self._top_k = dialect.top_k if dialect.has_signals(request) else 0
        self._opening = dialect.opening_of(request.prompt)
        self._repeated = _repetition(request.prompt.opening[len(self._opening) :])
        self.written = self._reasoning = self.refusal = ""
        self._pieces: list[str] = []
        self._logprobs: list[float] = []
        self._usage = Tokens()  # zero where the server has not said
        self._billed_thinking = False
        self.cache_writes = 0  # prompt tokens that were stored for later calls, which may cost more
        self.model = ""  # as the response names it
        self.fingerprint = ""
        self.provider = ""  # to which a router passed the call
        self.unclean: str | None = None  # the server's word for an ending from which no answer may be read
        self.counts_as_it_goes = False
        self.named_stop: str | None = None
        self._scored: tuple[float, ...] = ()
        self.positions: list[Position] = []
        self.finish: Finish | None = None
        self.whole = False  # it came in one piece

    @cached_property
    def _cut(self) -> Cut | None:
        cut = self._request.cut if self._dialect.hangs_up else None
        return cut and cut.after(self._request.prompt.opening)

    @cached_property
    def _preamble(self) -> str:
        """The "<think>" that the template wrote, or nothing."""
        return self._dialect.rendered(self._request)[1]

    @property
    def _received(self) -> str:
        """The text so far, less the opening's trailing white space, which the model writes again."""
        return self._repeated.sub("", self.written, count=1) if self._repeated else self.written

    @property
    def begun(self) -> bool:
        """Whether any of the reply has come."""
        return bool(self._pieces)

    @property
    def _content(self) -> str:
        """The text with its thinking markers as <think> and </think>, unless they echo the question's."""
        prompt, received = self._request.prompt, self._received
        if self._reasoning or self._dialect.template:
            return "".join(self._translated([received]))
        marked = with_markers(received, THINK, END_THINK)
        if marked == received or marked.lstrip().startswith(THINK):
            return marked
        return marked if with_markers(prompt.message, "", "") == prompt.message else received

    @property
    def counted(self) -> bool:
        """Whether the server has said how many tokens it read."""
        return self._usage.prompt > 0

    @property
    def thought(self) -> bool:
        """Whether the model was seen to think, if only in the bill. A template leaves no doubt to settle."""
        if self._dialect.template:
            return False
        inline = self._content.lstrip().startswith(THINK)
        return bool(self._reasoning) or inline or self.thought_unopened or self.thought_unseen

    @property
    def thought_unopened(self) -> bool:
        """Whether the reply closes a thinking part that the chat template must have opened."""
        prompt = self._request.prompt
        before = prompt.message + prompt.opening
        return END_THINK in self._content and THINK not in before + self._content and END_THINK not in before

    @property
    def thought_unseen(self) -> bool:
        """Whether tokens were billed that the response does not show."""
        if self._reasoning or THINK in self._content or END_THINK in self._content:
            return False
        unseen = self._usage.generated - len(self._content.encode(errors="replace"))
        return self._billed_thinking or (self.finish == "length" and unseen >= _UNSEEN)

    def add(self, event: Json) -> bool:
        """Take in a response or a chunk. Returns whether to hang up."""
        self.count(event)
        self.model = str(event.get("model") or self.model)
        self.fingerprint = str(event.get("system_fingerprint") or self.fingerprint)
        self.provider = str(event.get("provider") or self.provider)
        if not event.get("choices"):
            return False
        choice = event["choices"][0]
        self.whole = "message" in choice
        message = choice.get("message") or choice.get("delta") or {"content": choice.get("text")}
        reasoning, content = _parts(message)
        self.refusal += message.get("refusal") or ""
        if self.whole and self._dialect.echoes:
            opening = shield(self._opening)
            content = content.removeprefix(opening if content.startswith(opening) else opening.lstrip())
        self.written += content
        self._reasoning += reasoning
        if scores := event.get("prompt_logprobs") or choice.get("prompt_logprobs"):
            self._scored = read_scores(scores, self._request.score)
        collapsed = self._add_tokens(choice, reasoning + content)
        self._read_ending(choice)
        if self.finish:
            return False  # the usage is still to come
        self.counts_as_it_goes |= self.counted
        if not self._dialect.hangs_up:
            return False
        if self._may_stop(content) and self._find_stop(self._text()):
            self.finish = "stop"
        elif collapsed:
            self.finish = "cut"
        return self.finish is not None

    def _read_ending(self, choice: Json) -> None:
        reason = "error" if choice.get("error") else str(choice.get("finish_reason") or "").lower()
        if reason in ("", "null") and not (self.whole and self.refusal):
            return
        named = choice.get("stop_reason") or choice.get("matched_stop")
        self.named_stop = named if named in self._stops else None
        if self.refusal or str(named).lower() == CORRUPTED:
            reason = REFUSAL if self.refusal else CORRUPTED
        elif FINISHES.get(reason) == "stop":
            # A gateway may report "stop" for any ending, beside the provider's word or in a later chunk.
            if is_known_unclean(native := str(choice.get("native_finish_reason")).lower()):
                reason = native
            elif self.finish:
                return
        self.finish = FINISHES.get(reason, "cut")
        self.unclean = self.unclean if reason in FINISHES else reason

    def count(self, event: Json) -> None:
        """Take in the counts of a response, a chunk or an error."""
        if usage := event.get("usage"):
            self._usage, self._billed_thinking = _billed(usage)
            written = (usage.get("prompt_tokens_details") or {}).get("cache_write_tokens")
            self.cache_writes = max(int(written or usage.get("cache_creation_input_tokens") or 0), 0)
        elif "prompt_n" in (timings := event.get("timings") or {}):  # llama.cpp's running count
            cached = max(int(timings.get("cache_n", 0)), 0)
            self._usage = Tokens(int(timings["predicted_n"]), cached + int(timings["prompt_n"]), cached)

    def usage(self) -> Tokens:
        """The server's counts. Failing those, the tokens received and an estimate of the prompt."""
        prompt = self._request.prompt
        received = len(self._pieces)
        if received == 1 and not self.positions:
            received = min(_estimate(self._pieces[0]), self._request.max_tokens)
        read = self._usage.prompt or _estimate(prompt.as_document() + prompt.opening)
        return Tokens(self._usage.generated or received, read, min(self._usage.prompt_cached, read))

    def reply(self) -> Reply:
        text, finish, stopped_at = self._text(), self.finish or "length", self.named_stop
        positions = _without_start(self.positions, len(self.written) - len(self._received))
        if self._dialect.template:
            text, positions = text.removesuffix("\ufffd"), self._as_text(positions)  # half a character
        if found := self._find_stop(text):
            text, finish, stopped_at = text[: found[0]], "stop", found[1]
            positions = self._through_stop(positions)
        # A token of thinking is no answer to a question that wants one word.
        one_word = self._request.max_tokens == 1 and not self.thought and not text.startswith(THINK)
        if one_word and self.usage().generated > 1 and (word := re.match(r"\W*\w+", text)):
            text, positions = word[0], positions[:1]  # the server's minimum made it say more
        return Reply(
            text=text,
            finish=finish,
            usage=self.usage(),
            tokens=tuple(position.token() for position in positions),
            stopped_at=stopped_at,
            alternatives=positions[0].top if positions and one_word else (),
            scored=self._scored,
        )

    def _translated(self, pieces: list[str]) -> list[str]:
        """The pieces of a raw completion, with <think> and </think> for the markers of the model's family."""
        if not (pieces and (template := self._dialect.template)):
            return pieces
        preamble = "" if self._opening else self._preamble
        if translator := template.translator(self._opening + preamble):
            pieces = [translator.add(piece) for piece in pieces]
            pieces[-1] += translator.rest()
        return [preamble + pieces[0], *pieces[1:]]

    def _as_text(self, positions: list[Position]) -> list[Position]:
        """The tokens as our own engine spells them: with the stop string, and without the end of text."""
        texts = [position.text for position in positions]
        if texts and self.named_stop and self.named_stop not in "".join(texts):
            texts[-1] += self.named_stop
        elif texts and self.finish == "stop" and not (self.named_stop or self.written.endswith(texts[-1])):
            texts[-1] = ""
        return [
            replace(each, text=text) for each, text in zip(positions, self._translated(texts), strict=True)
        ]

    def _add_tokens(self, choice: Json, text: str) -> bool:
        """Returns whether the request's cut fired at any of the new tokens."""
        cut, fired = self._cut, False
        positions = read_positions(choice.get("logprobs"), self._top_k) if self._top_k else []
        self.positions += positions
        for position in positions:
            self._pieces.append(position.text)
            self._logprobs.append(position.logprob)
            fired |= bool(cut and cut.fires(self._pieces, self._logprobs))
        # A chunk may hold many tokens, and a loop is looked for token by token.
        for piece in () if positions or not text else _WORD.findall(text) if cut and self.counted else [text]:
            self._pieces.append(piece)
            fired |= bool(cut and cut.fires(self._pieces, self._logprobs))
        return fired

    def _text(self) -> str:
        content = self._content
        if self._reasoning:
            closed = content or self.finish == "stop"
            return THINK + self._reasoning + (END_THINK + content if closed else "")
        never_thought = self.finish == "stop" and END_THINK not in content
        thinking = self._dialect.thinking if self._dialect.will_think(self._request) else None
        opened = thinking and thinking.opened and THINK not in content and not never_thought
        return THINK + content if opened else content

    def _may_stop(self, content: str) -> bool:
        """Whether a stop string has just arrived. Reading a long reply again at each chunk would be slow."""
        return bool(content) and any(
            stop in self.written[-len(content) - len(stop) :] for stop in self._stops
        )

    def _find_stop(self, text: str) -> tuple[int, str] | None:
        return find_stop(self._request.prompt.opening, text, self._stops)

    def _through_stop(self, positions: list[Position]) -> list[Position]:
        """Tokens after the stop string are paid for, but say nothing about the reply."""
        spelled = "".join(position.text for position in positions)
        respelled = self._content != self._received and not self._dialect.template
        if self._reasoning or respelled or not (found := self._find_stop(spelled)):
            return positions
        kept, left = [], found[0] + len(found[1])
        for position in positions:
            if left > 0:
                kept.append(position)
            left -= len(position.text)
        return kept


def _repetition(space: str) -> re.Pattern[str] | None:
    """Matches this white space at the start of a text, even if the model spells it a little differently."""
    lines, indent = space.count("\n"), len(space.rpartition("\n")[2])
    return re.compile(rf"\A(?:[^\S\n]*\n){{0,{lines}}}[^\S\n]{{0,{indent}}}") if space else None


def _without_start(positions: list[Position], characters: int) -> list[Position]:
    """The tokens that spell the text without its first characters."""
    for index, position in enumerate(positions if characters else ()):
        if len(position.text) > characters:
            return [replace(position, text=position.text[characters:]), *positions[index + 1 :]]
        characters -= len(position.text)
        if not characters:
            return positions[index + 1 :]
    return positions


def _parts(message: Json) -> tuple[str, str]:
    """The thinking and the reply proper."""
    reasoning = message.get("reasoning_content") or message.get("reasoning") or ""
    content = message.get("content") or ""
    if isinstance(content, list):  # of typed parts
        reasoning += "".join(each.get("text", "") for part in content for each in part.get("thinking", ()))
        content = "".join(part.get("text", "") for part in content)
    return reasoning, content


def _billed(usage: Json) -> tuple[Tokens, bool]:
    """The tokens, and whether some were thinking. Not every server counts that in `completion_tokens`."""

    def number(name: str, within: str | None = None) -> int:
        return max(int(((usage.get(within) or {}) if within else usage).get(name) or 0), 0)

    prompt, shown = number("prompt_tokens"), number("completion_tokens")
    thinking = number("reasoning_tokens", "completion_tokens_details")
    generated = max(
        shown + (thinking if thinking > shown else 0), number("total_tokens") - prompt if prompt else 0
    )
    cached = number("cached_tokens", "prompt_tokens_details") or number("prompt_cache_hit_tokens")
    return Tokens(generated, prompt, cached), bool(thinking) or generated > shown


def _estimate(text: str) -> int:
    return -(-len(text.encode(errors="replace")) // _BYTES_PER_TOKEN)
