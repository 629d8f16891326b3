"""What a client asks of one reply, and the reply that it is given, whichever API carries them."""

import secrets
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mgv_llm.apps.chat.open_ended import is_open_ended
from mgv_llm.apps.server.answer_line import AnswerLine, form_asked
from mgv_llm.apps.server.conversation import Conversation
from mgv_llm.apps.server.json_forms import JsonForm, json_form
from mgv_llm.apps.server.tools import Toolbox, ToolCall
from mgv_llm.core.protocol.requests import Tokens
from mgv_llm.core.records.result import Result

# The `mgv` object of a reply that was not verified. Its keys are those of every reply.
_UNVERIFIED = {
    "answer": None, "confidence": None, "calibrated": False, "abstained": False, "difficulty": None,
    "strategy": None, "attempts": 1, "episode": None, "escalated": False,
}  # fmt: skip


@dataclass(frozen=True)
class ReplySpec:
    """What a client asks for. The episode is named in advance, because a stream sends its id first."""

    conversation: Conversation
    budget: int | None = None
    stop: tuple[str, ...] = ()
    temperature: float = 0.0
    top_p: float = 1.0
    seed: int = 0
    toolbox: Toolbox | None = None
    schema: dict[str, Any] | None = None  # of the JSON that the reply must be; empty for any object
    episode: str = field(default_factory=lambda: secrets.token_hex(10))

    @cached_property
    def form(self) -> AnswerLine | JsonForm | None:
        """How to state a verified answer. None if the client asks for a form that only the model can read."""
        if self.schema is not None:
            return json_form(self.schema, self.conversation)
        return form_asked(self.conversation, one_line="\n" in self.stop)

    @cached_property
    def is_plain(self) -> bool:
        """Whether it gets the model's own reply, and not a verified answer."""
        return not self.is_for_the_task or is_open_ended(
            self.conversation.message, self.conversation.instructions
        )

    @property
    def is_for_the_task(self) -> bool:
        """Whether a server with a stated task would solve it: it needs no tools, and no JSON of its own."""
        uses_tools = self.toolbox or self.conversation.turns[-1].role == "tool"
        return not (uses_tools or (self.schema is not None and self.form is None))


@dataclass(frozen=True, slots=True)
class ServedReply:
    text: str
    tokens: Tokens
    cut_off: bool = False  # by the limit on tokens
    result: Result | None = None  # None for the model's own reply
    calls: tuple[ToolCall, ...] = ()
    refused: bool = False  # JSON was required, and the text says why there is none

    def verdict(self) -> dict[str, Any]:
        return {name: getattr(self.result, name) for name in _UNVERIFIED} if self.result else _UNVERIFIED
