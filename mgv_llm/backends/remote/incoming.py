"""One response, whole or in chunks, on its way to being a reply."""

import re

from mgv_llm.answers.reply import with_markers
from mgv_llm.backends.protocol.requests import Finish, Reply, Request, Tokens
from mgv_llm.backends.protocol.stops import END_THINK, THINK, find_stop
from mgv_llm.backends.remote.client import Json
from mgv_llm.backends.remote.dialect import Dialect, shield
from mgv_llm.backends.remote.logprobs import Position, read_positions, read_scores

_BYTES_PER_TOKEN = 4  # for a server that does not count
_UNSEEN = 8  # tokens beyond the bytes of the text, which special tokens cannot explain
_BROKEN = re.compile(r"error|abort|insufficient_system_resource|overload|timeout")
# What a filter has let through is a fragment, from which no answer may be read.
_FINISHES: dict[str, Finish] = {
    **dict.fromkeys(("length", "max_tokens", "model_length"), "length"),
    **dict.fromkeys(("content_filter", "safety", "recitation"), "cut"),
}


class IncomingReply:
    """Collects text and tokens, and knows when the rest is not wanted."""

    def __init__(self, request: Request, dialect: Dialect) -> None:
        self._request, self._dialect = request, dialect
        self._stops = dialect.stops_of(request)
        self._top_k = dialect.top_k if dialect.is_raw(request) else 0
        self._received = self._reasoning = ""
        self._pieces: list[str] = []
        self._logprobs: list[float] = []
        self._usage = Tokens()  # zero where the server has not said
        self._billed_thinking = False
        self.model = ""  # as the response names it
        self.broken: str | None = None  # the reason, if the server says that it gave up
        self.counts_as_it_goes = False
        self.named_stop: str | None = None
        self._scored: tuple[float, ...] = ()
        self.positions: list[Position] = []
        self.finish: Finish | None = None
        self.whole = False  # it came in one piece

    @property
    def _content(self) -> str:
        """With <think> and </think> for the markers of any family, unless they only echo the question's."""
        prompt, received = self._request.prompt, self._received
        if self._reasoning:
            return received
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
        """Whether the model was seen to think, if only in the bill."""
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
        if not event.get("choices"):
            return False
        choice = event["choices"][0]
        self.whole = "message" in choice
        reasoning, content = _parts(
            choice.get("message") or choice.get("delta") or {"content": choice.get("text")}
        )
        if self.whole and self._dialect.echoes:
            opening = shield(self._request.prompt.opening)
            content = content.removeprefix(opening if content.startswith(opening) else opening.lstrip())
        self._received += content
        self._reasoning += reasoning
        if scores := event.get("prompt_logprobs") or choice.get("prompt_logprobs"):
            self._scored = read_scores(scores, self._request.score)
        collapsed = self._add_tokens(choice, reasoning + content)
        if reason := "error" if choice.get("error") else str(choice.get("finish_reason") or "").lower():
            self.finish = _FINISHES.get(reason, "stop")
            self.broken = reason if _BROKEN.search(reason) else None
            named = choice.get("stop_reason") or choice.get("matched_stop")
            self.named_stop = named if named in self._stops else None
        if self.finish:
            return False  # the usage is still to come
        self.counts_as_it_goes |= self.counted
        if self._may_stop(content) and self._find_stop(self._text()):
            self.finish = "stop"
        elif collapsed:
            self.finish = "cut"
        return self.finish is not None

    def count(self, event: Json) -> None:
        """Take in the counts of a response, a chunk or an error."""
        if usage := event.get("usage"):
            self._usage, self._billed_thinking = _billed(usage)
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
        positions = self.positions
        if found := self._find_stop(text):
            text, finish, stopped_at = text[: found[0]], "stop", found[1]
            positions = self._through_stop()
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

    def _add_tokens(self, choice: Json, text: str) -> bool:
        """Returns whether the request's cut fired at any of the new tokens."""
        cut, fired = self._request.cut, False
        positions = read_positions(choice.get("logprobs"), self._top_k) if self._top_k else []
        self.positions += positions
        for position in positions:
            self._pieces.append(position.text)
            self._logprobs.append(position.logprob)
            fired |= bool(cut and cut.fires(self._pieces, self._logprobs))
        if text and not positions:
            self._pieces.append(text)
            fired = bool(cut and cut.fires(self._pieces, self._logprobs))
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
            stop in self._received[-len(content) - len(stop) :] for stop in self._stops
        )

    def _find_stop(self, text: str) -> tuple[int, str] | None:
        return find_stop(self._request.prompt.opening, text, self._stops)

    def _through_stop(self) -> list[Position]:
        """Tokens after the stop string are paid for, but say nothing about the reply."""
        spelled = "".join(position.text for position in self.positions)
        if self._reasoning or self._content != self._received or not (found := self._find_stop(spelled)):
            return self.positions
        kept, left = [], found[0] + len(found[1])
        for position in self.positions:
            if left > 0:
                kept.append(position)
            left -= len(position.text)
        return kept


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
