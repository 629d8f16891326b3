"""What OpenAI's three APIs for text have in common: what a client asks, and the reply that it is given."""

import difflib
import json
import logging
import re
import secrets
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

from pydantic import AliasPath, BaseModel, BeforeValidator, ConfigDict, Field

from mgv_llm.apps.chat import is_open_ended
from mgv_llm.apps.server import Refusal
from mgv_llm.apps.server.conversation import Conversation, Toolbox, ToolCall
from mgv_llm.apps.server.wording import AnswerLine, JsonForm, form_asked, json_form
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Reasoning, Tokens
from mgv_llm.core.records.result import Result

log = logging.getLogger(__name__)

# Features that cannot be honoured, with the values that ask nothing of them.
_HARMLESS: dict[str, list[object]] = {
    "n": [1],
    "best_of": [1],
    "modalities": [["text"]],
    "audio": [],
    "logprobs": [False],
    "top_logprobs": [0],
    "logit_bias": [{}],
    "suffix": [""],
    "web_search_options": [],
    "background": [False],
    "conversation": [],
    "prompt": [],  # one that is stored with a provider
}
# A client's bookkeeping and hints, which are common enough to be ignored without a word.
_HINTS = re.compile(
    r"top_k|min_p|\w+_penalty|verbosity|user|metadata|service_tier|include"
    r"|truncation|prompt_cache_\w+|safety_identifier"
)
Json = dict[str, Any]
TokenLimit = Annotated[int, Field(ge=1, le=2**31, strict=True)]
_ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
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
    schema: Json | None = None  # of the JSON that the reply must be; empty for any object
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
        said = self.conversation
        if self.toolbox or said.turns[-1].role == "tool" or (self.schema is not None and self.form is None):
            return False
        return bool(config.task.name) or not is_open_ended(said.message, said.instructions)


@dataclass(frozen=True, slots=True)
class ServedReply:
    text: str
    tokens: Tokens
    cut_off: bool = False  # by the limit on tokens
    result: Result | None = None  # None for the model's own reply
    calls: tuple[ToolCall, ...] = ()
    refused: bool = False  # JSON was required, and the text says why there is none
    thought: str = ""

    def verdict(self) -> Json:
        return {name: getattr(self.result, name) for name in _UNVERIFIED} if self.result else _UNVERIFIED


class _StreamOptions(BaseModel):
    include_usage: bool | None = None


class _Reasoning(BaseModel):
    effort: Level | None = None


class Format(BaseModel):
    """The chat API nests the schema, and the responses API does not."""

    type: Literal["text", "json_object", "json_schema"]
    nested: Json | None = Field(None, validation_alias=AliasPath("json_schema", "schema"))
    flat: Json | None = Field(None, alias="schema")


class Body(BaseModel):
    model_config = ConfigDict(extra="allow")

    model: str
    stream: bool | None = None
    stream_options: _StreamOptions | None = None
    stop: Annotated[list[str], _ONE_OR_MORE, Field(max_length=64)] | None = None
    temperature: Annotated[float, Field(ge=0, le=100)] | None = None
    top_p: Annotated[float, Field(ge=0, le=1)] | None = None
    seed: int | None = None
    store: bool | None = None
    reasoning_effort: Level | None = None
    reasoning: _Reasoning | None = None  # the responses API's spelling

    def check_features(self) -> None:
        """Refuse only what would be missed if it were ignored, since clients keep gaining new fields."""
        unset = sorted(type(self).model_fields.keys() - self.model_fields_set)
        for name, value in list((self.model_extra or {}).items())[:100]:
            if value is None or _HINTS.fullmatch(name):
                continue
            if name in _HARMLESS:
                if value not in _HARMLESS[name]:
                    message = f"'{name}' is not supported, since a reply is one text with no token scores"
                    raise Refusal(400, f"{message}; leave it out", name, "unsupported_parameter")
            elif meant := difflib.get_close_matches(name[:60], unset, 1, 0.9):
                message = f"'{name}' is unknown; did you mean '{meant[0]}'?"
                raise Refusal(400, message, name, "unknown_parameter")
            else:
                _note_ignored(name[:60])

    def spec(
        self,
        conversation: Conversation,
        budget: int | None,
        toolbox: Toolbox | None = None,
        wanted: Format | None = None,
    ) -> ReplySpec:
        return ReplySpec(
            conversation,
            budget,
            stop=tuple(filter(None, self.stop or ())),
            temperature=0.0 if self.top_p == 0 else self.temperature,
            top_p=self.top_p or None,
            seed=self.seed,
            effort=self.reasoning_effort or (self.reasoning.effort if self.reasoning else None),
            stored=self.store is not False,
            toolbox=toolbox,
            schema=(wanted.nested or wanted.flat or {}) if wanted and wanted.type != "text" else None,
        )


class Feedback(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    id: str
    gold: str


@lru_cache(maxsize=256)
def _note_ignored(name: str) -> None:
    log.info("ignoring '%s' in requests", name)


class Writer(ABC):
    """The reply to one request, in one API's shape. Its id is its prefix and the first spec's episode."""

    prefix: str

    def __init__(self, body: Body, specs: Sequence[ReplySpec]) -> None:
        self.id, self.body, self.model = self.prefix + specs[0].episode, body, body.model
        self.specs, self.created = specs, int(time.time())

    @abstractmethod
    def whole(self, replies: Sequence[ServedReply]) -> Json: ...

    @abstractmethod
    def first_events(self) -> list[str]:
        """What a stream says before any reply is ready."""

    @abstractmethod
    def last_events(self, replies: Sequence[ServedReply]) -> list[str]: ...

    @abstractmethod
    def failure(self, refusal: Refusal) -> list[str]: ...


def event(data: Json) -> str:
    return f"data: {json.dumps(data)}\n\n"
