"""One response, whole or in chunks, on its way to being a reply."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mgv_llm.answers.reply import with_markers
from mgv_llm.backends.remote.client import Json
from mgv_llm.backends.remote.dialect import Dialect, shield
from mgv_llm.backends.remote.faults import CORRUPTED, FINISHES, REFUSAL, is_known_unclean
from mgv_llm.core.protocol.cut import PIECE, Cut, loops
from mgv_llm.core.protocol.requests import Finish, Reply, Request, Token, Tokens
from mgv_llm.core.protocol.stops import END_THINK, THINK, find_stop

_BYTES_PER_TOKEN = 4  # for a server that does not count
_UNSEEN = 8  # tokens beyond the bytes of the text, which special tokens cannot explain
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
        self.last: Json = {}  # the response, or its latest chunk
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
        return "" if self._opening else self._dialect.rendered(self._request)[1]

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
        self.last = event
        if not event.get("choices"):
            return False
        choice = event["choices"][0]
        self.whole = "message" in choice
        message = choice.get("message") or choice.get("delta") or {"content": choice.get("text")}
        reasoning, content = _parts(message)
        self.refusal += message.get("refusal") or ""
        self.written += content
        self._reasoning += reasoning
        if scores := event.get("prompt_logprobs") or choice.get("prompt_logprobs"):
            self._scored = _read_scores(scores, self._request.score)
        collapsed = self._add_tokens(choice, reasoning + content)
        self._read_ending(choice)
        if self.finish:
            return False  # the usage is still to come
        self.counts_as_it_goes |= self.counted
        if not self._dialect.hangs_up:
            return False
        # Only the newest text is searched first, since reading a long reply at each chunk would be slow.
        may_stop = content and any(stop in self.written[-len(content) - len(stop) :] for stop in self._stops)
        if may_stop and self._find_stop(self._text()):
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
        positions = _spelling(self.positions, len(self.written) - len(self._received))
        if self._dialect.template:
            text, positions = text.removesuffix("\ufffd"), self._as_text(positions)  # half a character
        if found := self._find_stop(text):
            text, finish, stopped_at = text[: found[0]], "stop", found[1]
            # Tokens after the stop string are paid for, but say nothing about the reply.
            respelled = self._reasoning or (self._content != self._received and not self._dialect.template)
            if not respelled and (found := self._find_stop("".join(each.text for each in positions))):
                positions = _spelling(positions, 0, found[0] + len(found[1]))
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
        preamble = self._preamble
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
        pairs = zip(positions, self._translated(texts), strict=True)
        return [each if each.text == text else replace(each, text=text) for each, text in pairs]

    def _add_tokens(self, choice: Json, text: str) -> bool:
        """Returns whether the request's cut fired at any of the new tokens."""
        cut, fired = self._cut, False
        positions = _read_positions(choice.get("logprobs"), self._top_k) if self._top_k else []
        self.positions += positions
        for position in positions:
            self._pieces.append(position.text)
            self._logprobs.append(position.logprob)
            fired |= bool(cut and cut.fires(self._pieces, self._logprobs))
        if text and not positions:  # a chunk may hold many tokens, and a loop is looked for token by token
            for piece in PIECE.findall(text) if cut and self.counted else [text]:
                self._pieces.append(piece)
                if cut and loops(self._pieces, cut.thought, cut.earlier):
                    fired = True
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

    def _find_stop(self, text: str) -> tuple[int, str] | None:
        return find_stop(self._request.prompt.opening, text, self._stops)


def _repetition(space: str) -> re.Pattern[str] | None:
    """Matches this white space at the start of a text, even if the model spells it a little differently."""
    lines, indent = space.count("\n"), len(space.rpartition("\n")[2])
    return re.compile(rf"\A(?:[^\S\n]*\n){{0,{lines}}}[^\S\n]{{0,{indent}}}") if space else None


def _spelling(positions: list[Position], start: int, end: float = math.inf) -> list[Position]:
    """The tokens that spell a text from one character up to another. The first may lose its beginning."""
    kept, at = [], 0
    for position in positions:
        if start <= at < end:
            kept.append(position)
        elif at < start < at + len(position.text):
            kept.append(replace(position, text=position.text[start - at :]))
        at += len(position.text)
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
    by_total = number("total_tokens") - prompt if prompt else 0
    generated = max(shown + (thinking if thinking > shown else 0), by_total)
    cached = number("cached_tokens", "prompt_tokens_details") or number("prompt_cache_hit_tokens")
    return Tokens(generated, prompt, cached), bool(thinking) or generated > shown


def _estimate(text: str) -> int:
    return -(-len(text.encode(errors="replace")) // _BYTES_PER_TOKEN)


def _read_positions(logprobs: Json | None, top_k: int) -> list[Position]:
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
            own = min(logprob, 0.0) if _is_possible(logprob) else best[-1][1]
            positions.append(Position(str(text), own, best))
    return positions


def _read_scores(prompt_logprobs: Sequence[Json | None], text: str) -> tuple[float, ...]:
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
