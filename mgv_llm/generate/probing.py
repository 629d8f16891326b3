"""A paused thought, and the probe: the answer that the model gives if its thought ends here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Protocol

from mgv_llm.core.protocol.requests import Reply, Request, Steps, Token
from mgv_llm.core.protocol.stops import END_THINK
from mgv_llm.core.records.result import Exit, Probe
from mgv_llm.generate.closing import ANSWER_LEAD
from mgv_llm.generate.draft import Draft
from mgv_llm.generate.prompts import Shown
from mgv_llm.generate.unfinished import whole_sentences

CLOSE_THOUGHT = f"\n{END_THINK}\n\n"
# Thinking models are trained to box their answers, and a box shows where an answer ends.
_BOXED, _BOX_ENDS = f"{ANSWER_LEAD} $\\boxed", ("}$", "\n")
_PLAIN_ENDS = (".\n", "\n")
_PROBE_TOKENS = 32
LIKELY = 0.5  # the knowing from which a probe's answer is taken seriously
SUMMING_UP = "\n**Final Answer**\n\\boxed"  # how such a model sums up inside its thought
_TO_CLOSE = 4  # tokens


@dataclass(frozen=True, slots=True)
class Forced:
    """What a probe brought."""

    answer: str | None
    tokens: Sequence[Token]  # those that spell the answer, without the punctuation around it
    spent: int  # generated tokens


@dataclass(slots=True)
class Pause:
    """A thought that has been written up to here, and can go on from the cache."""

    shown: Shown
    request: Request
    ask: Callable[[Request], Steps[Reply]]
    draft: Draft
    latest: Draft  # the stretch since the last pause
    statement: str = ""  # the latest answer, in the model's own words

    @property
    def at(self) -> int:
        return self.draft.usage.generated

    @property
    def entropy(self) -> float | None:
        """The latest stretch's mean, in nats a token. Servers are not asked for it, since that is costly."""
        return fmean(token.entropy for token in self.latest.tokens) if self.latest.tokens else None

    def probe(self) -> Steps[Forced]:
        """Close the thought after its last whole sentence, and read the answer that follows."""
        form = self.shown.task.answer_form
        is_boxed = form is None or form.kind in ("number", "option")
        lead = _BOXED if is_boxed else ANSWER_LEAD
        reply = yield from self.follow(
            self.thought + CLOSE_THOUGHT + lead, _PROBE_TOKENS, _BOX_ENDS if is_boxed else _PLAIN_ENDS
        )
        said = lead + reply.text + "}$" * (reply.stopped_at == "}$")
        # The start of an answer of several lines would pass for a sure one.
        is_whole = reply.finish == "stop" and reply.text.strip() and said.count("{") == said.count("}")
        answer = self.shown.read(said).answer if is_whole else None
        self.statement = self.statement if answer is None else said
        return Forced(
            answer,
            [token for token in reply.tokens if any(map(str.isalnum, token.text))],
            reply.usage.generated,
        )

    def would_close(self) -> Steps[bool | None]:
        """Whether the model ends its thought once it has summed up with the latest answer."""
        if not self.statement.startswith(_BOXED):
            return None
        # The model writes the last brace itself, since that often shares a token with what follows.
        box = self.statement.removeprefix(_BOXED).rstrip("$. ").removesuffix("}")
        reply = yield from self.follow(f"{self.thought}\n{SUMMING_UP}{box}", _TO_CLOSE)
        return END_THINK in reply.text if reply.text else None

    def follow(self, opening: str, most: int, stop: tuple[str, ...] = ()) -> Steps[Reply]:
        """What the model writes, greedily, after this opening."""
        prompt = replace(self.request.prompt, opening=opening)
        return (
            yield from self.ask(
                Request(prompt, most, stop=stop, reasoning=self.request.reasoning, needs_signals=True)
            )
        )

    @property
    def thought(self) -> str:
        """The text so far, without the sentence that the pause interrupted."""
        return whole_sentences(self.draft.text).rstrip() or self.draft.text


class ThoughtWatch(Protocol):
    """A rule for when to pause one thought, and whether to end it there."""

    probes: list[Probe]

    def stretch(self, at: int) -> int:
        """The tokens to write before the next pause, when the thought has `at` so far."""

    def read(self, pause: Pause) -> Steps[Exit | None]:
        """Why the thought should end here, or None to let it go on."""
