"""`/v1/completions`, where each prompt is taken as a user's message."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from mgv_llm.apps.server import Refusal
from mgv_llm.apps.server.api import DONE, Body, Json, TokenLimit, Writer, event, usage
from mgv_llm.apps.server.conversation import Conversation, Turn
from mgv_llm.apps.server.reply_spec import ReplySpec, ServedReply
from mgv_llm.core.protocol.requests import Backend


@runtime_checkable
class _Decoder(Protocol):
    """A backend that has its model's tokenizer."""

    def decode(self, ids: Sequence[int]) -> str: ...


class CompletionsBody(Body):
    prompt: Any
    max_tokens: TokenLimit | None = None
    echo: bool | None = None
    logprobs: Any = None

    def specs(self, backend: Backend) -> list[ReplySpec]:
        if self.logprobs is not None and self.logprobs is not False:
            message = "'logprobs' is not supported, so a task must generate its answer, not score given ones"
            raise Refusal(400, message, "logprobs", "unsupported_parameter")
        is_batch = isinstance(self.prompt, list) and self.prompt and not _is_ids(self.prompt)
        texts = [_text(each, backend) for each in (self.prompt if is_batch else [self.prompt])]
        return [self.spec(Conversation.of([Turn("user", text)], "prompt"), self.max_tokens) for text in texts]


class CompletionsWriter(Writer[CompletionsBody]):
    prefix = "cmpl-"

    def whole(self, replies: Sequence[ServedReply]) -> Json:
        return self._completion(self._choices(replies), usage=usage(replies), mgv=replies[0].verdict())

    def first_events(self) -> list[str]:
        return [event(self._completion([{"index": 0, "text": "", "logprobs": None, "finish_reason": None}]))]

    def last_events(self, replies: Sequence[ServedReply]) -> list[str]:
        chunks = [self._completion([choice], mgv=choice["mgv"]) for choice in self._choices(replies)]
        chunks += [self._completion([], usage=usage(replies))] if self.body.streams_usage else []
        return [*map(event, chunks), DONE]

    def _completion(self, choices: list[Json], **fields: object) -> Json:
        return self.envelope("text_completion", choices=choices, **fields)

    def _choices(self, replies: Sequence[ServedReply]) -> list[Json]:
        return [
            {
                "index": index,
                "text": (spec.conversation.message if self.body.echo else "") + reply.text,
                "logprobs": None,
                "finish_reason": "length" if reply.cut_off else "stop",
                "mgv": reply.verdict(),
            }
            for index, (spec, reply) in enumerate(zip(self.specs, replies, strict=True))
        ]


def _is_ids(prompt: object) -> bool:
    return isinstance(prompt, list) and bool(prompt) and all(type(each) is int for each in prompt)


def _text(prompt: Any, backend: Backend) -> str:
    if isinstance(prompt, str):
        return prompt
    if not _is_ids(prompt):
        raise Refusal(400, "prompt: expected a string, token ids, or a list of either", "prompt")
    if not isinstance(backend, _Decoder):
        raise Refusal(
            400, "prompt: this model's tokenizer is out of reach, so send text, not token ids", "prompt"
        )
    return backend.decode(prompt)
