"""What OpenAI's three APIs for text have in common: how a request is read, and how its reply is written."""

import difflib
import json
import logging
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mgv_llm.apps.server import Refusal
from mgv_llm.apps.server.conversation import Conversation
from mgv_llm.apps.server.reply_spec import Level, ReplySpec, ServedReply
from mgv_llm.apps.server.tools import Toolbox
from mgv_llm.core.protocol.requests import Tokens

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
_TEXT_PARTS = ("text", "input_text", "output_text", "refusal")
Json = dict[str, Any]
DONE = "data: [DONE]\n\n"
TokenLimit = Annotated[int, Field(ge=1, le=2**31, strict=True)]
Parsed = TypeVar("Parsed", bound=BaseModel)


def listed(given: object) -> object:
    """A lone string stands for a list of one."""
    return [given] if isinstance(given, str) else given


class _StreamOptions(BaseModel):
    include_usage: bool | None = None


class _Reasoning(BaseModel):
    effort: Level | None = None


class _Schema(BaseModel):
    definition: dict[str, Any] | None = Field(None, alias="schema")


class Format(_Schema):
    """The chat API nests the schema, and the responses API does not."""

    type: Literal["text", "json_object", "json_schema"]
    json_schema: _Schema | None = None

    def required_json(self) -> dict[str, Any] | None:
        return None if self.type == "text" else (self.json_schema or self).definition or {}


class Body(BaseModel):
    model_config = ConfigDict(extra="allow")

    model: str
    stream: bool | None = None
    stream_options: _StreamOptions | None = None
    stop: Annotated[list[str], BeforeValidator(listed), Field(max_length=64)] | None = None
    temperature: Annotated[float, Field(ge=0, le=100)] | None = None
    top_p: Annotated[float, Field(ge=0, le=1)] | None = None
    seed: int | None = None
    store: bool | None = None
    reasoning_effort: Level | None = None
    reasoning: _Reasoning | None = None  # the responses API's spelling

    @property
    def streams_usage(self) -> bool:
        return bool(self.stream_options and self.stream_options.include_usage)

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
                raise Refusal(
                    400, f"'{name}' is unknown; did you mean '{meant[0]}'?", name, "unknown_parameter"
                )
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
            schema=wanted.required_json() if wanted else None,
        )


class Feedback(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    id: str
    gold: str


def parse(kind: type[Parsed], body: bytes) -> Parsed:
    try:
        return kind.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise Refusal(400, f"{place or 'the body'}: {first['msg']}", place or None) from None


def text_of(content: object, place: str) -> str:
    """A message's content, which is a string or a list of parts."""
    if isinstance(content, str):
        return content
    if isinstance(content, list) and all(isinstance(part, dict) for part in content):
        texts = [part.get("text", part.get("refusal")) for part in content if part.get("type") in _TEXT_PARTS]
        if len(texts) == len(content) and all(isinstance(text, str) for text in texts):
            return "\n".join(texts)
    raise Refusal(
        400, f"{place}: content must be a string or text parts, not an image, audio or a file", place
    )


@lru_cache(maxsize=256)
def _note_ignored(name: str) -> None:
    log.info("ignoring '%s' in requests", name)


Asked = TypeVar("Asked", bound=Body)


class Writer(ABC, Generic[Asked]):
    """The reply to one request, in one API's shape. Its id is its prefix and the first spec's episode."""

    prefix: str

    def __init__(self, specs: Sequence[ReplySpec], body: Asked) -> None:
        self.id, self.body, self.model = self.prefix + specs[0].episode, body, body.model
        self.specs, self.created = specs, int(time.time())

    @abstractmethod
    def whole(self, replies: Sequence[ServedReply]) -> Json: ...

    @abstractmethod
    def first_events(self) -> list[str]:
        """What a stream says before any reply is ready."""

    @abstractmethod
    def last_events(self, replies: Sequence[ServedReply]) -> list[str]: ...

    def failure(self, refusal: Refusal) -> list[str]:
        return [event(refusal.body()), DONE]

    def envelope(self, kind: str, **fields: object) -> Json:
        return {"id": self.id, "created": self.created, "model": self.model, "object": kind, **fields}


def event(data: Json) -> str:
    return f"data: {json.dumps(data)}\n\n"


def usage(replies: Sequence[ServedReply]) -> Json:
    tokens = sum((each.tokens for each in replies), Tokens())
    return {
        "prompt_tokens": tokens.prompt,
        "completion_tokens": tokens.generated,
        "total_tokens": tokens.prompt + tokens.generated,
        "prompt_tokens_details": {"cached_tokens": tokens.prompt_cached},
    }
