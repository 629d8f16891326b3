"""How replies go back to a client, whole or as a stream of events."""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from mgv_llm.apps.server.refusal import Refusal
from mgv_llm.apps.server.reply_spec import ReplySpec, ServedReply
from mgv_llm.core.protocol.requests import Tokens

Json = dict[str, Any]
DONE = "data: [DONE]\n\n"


class Writer(ABC):
    """The reply to one request, in one API's shape. Its id is its prefix and the first spec's episode."""

    prefix: str

    def __init__(self, specs: Sequence[ReplySpec], controller: str) -> None:
        self.id, self.controller = self.prefix + specs[0].episode, controller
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
        return {"id": self.id, "created": self.created, "model": self.controller, "object": kind, **fields}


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
