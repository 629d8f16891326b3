"""What a client asks of one reply, and the reply that it is given, whichever API carries them."""

import secrets
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from mgv_llm.apps.chat import is_open_ended
from mgv_llm.apps.server.answer_line import AnswerLine, form_asked
from mgv_llm.apps.server.conversation import Conversation
from mgv_llm.apps.server.json_forms import JsonForm, json_form
from mgv_llm.apps.server.tools import Toolbox, ToolCall
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Reasoning, Tokens
from mgv_llm.core.records.result import Result

Level = Literal["none", "minimal", "low", "medium", "high", "xhigh", "max"]  # of reasoning effort
_NEAREST: dict[Level, Reasoning] = {
    "none": "low", "minimal": "low", "low": "low", "medium": "medium",
    "high": "high", "xhigh": "high", "max": "high",
}  # fmt: skip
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
    temperature: float | None = None
    top_p: float | None = None
    seed: int | None = None
    effort: Level | None = None
    stored: bool = True
    toolbox: Toolbox | None = None
    schema: dict[str, Any] | None = None  # of the JSON that the reply must be; empty for any object
    episode: str = field(default_factory=lambda: secrets.token_hex(10))

    @cached_property
    def form(self) -> AnswerLine | JsonForm | None:
        """How to state a verified answer. None if the client asks for a form that only the model can read."""
        if self.schema is not None:
            return json_form(self.schema, self.conversation)
        return form_asked(self.conversation, one_line="\n" in self.stop)

    @property
    def level(self) -> Reasoning | None:
        """The nearest of our three levels of effort."""
        return self.effort and _NEAREST[self.effort]

    def is_verified(self, config: Config) -> bool:
        """Whether it goes through the loop. Under a stated task any wording makes a problem."""
        conversation = self.conversation
        if (
            self.toolbox
            or conversation.turns[-1].role == "tool"
            or (self.schema is not None and self.form is None)
        ):
            return False
        return bool(config.task.name) or not is_open_ended(conversation.message, conversation.instructions)


@dataclass(frozen=True, slots=True)
class ServedReply:
    text: str
    tokens: Tokens
    cut_off: bool = False  # by the limit on tokens
    result: Result | None = None  # None for the model's own reply
    calls: tuple[ToolCall, ...] = ()
    refused: bool = False  # JSON was required, and the text says why there is none
    thought: str = ""

    def verdict(self) -> dict[str, Any]:
        return {name: getattr(self.result, name) for name in _UNVERIFIED} if self.result else _UNVERIFIED
