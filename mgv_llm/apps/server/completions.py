"""`/v1/chat/completions`, and `/v1/completions`, where each prompt is taken as a user's message."""

from collections.abc import Sequence
from itertools import count
from typing import Any

from mgv_llm.apps.server import Refusal, invalid
from mgv_llm.apps.server.api import Body, Format, Json, ReplySpec, ServedReply, TokenLimit, Writer, event
from mgv_llm.apps.server.conversation import Conversation, Message, Toolbox, Turn
from mgv_llm.core.protocol.requests import Backend, Tokens

_DONE = "data: [DONE]\n\n"


class ChatBody(Body):
    messages: list[Message]
    max_tokens: TokenLimit | None = None
    max_completion_tokens: TokenLimit | None = None
    response_format: Format | None = None
    tools: list[Json] | None = None
    tool_choice: str | Json | None = None
    parallel_tool_calls: bool | None = None
    functions: list[Json] | None = None  # the older spelling of the tools
    function_call: str | Json | None = None

    def specs(self) -> list[ReplySpec]:
        said = [each.turn(f"messages.{index}") for index, each in enumerate(self.messages)]
        budget = min(filter(None, (self.max_tokens, self.max_completion_tokens)), default=None)
        if self.functions:
            toolbox = Toolbox.of(self.functions, self.function_call, several=False)
        else:
            toolbox = Toolbox.of(self.tools or (), self.tool_choice, self.parallel_tool_calls)
        return [self.spec(Conversation.of(said, "messages"), budget, toolbox, self.response_format)]


class CompletionsBody(Body):
    prompt: Any
    max_tokens: TokenLimit | None = None
    echo: bool | None = None
    logprobs: Any = None

    def specs(self, backend: Backend) -> list[ReplySpec]:
        if self.logprobs is not None and self.logprobs is not False:
            message = "'logprobs' is not supported, so a task must generate its answer, not score given ones"
            raise Refusal(400, message, "logprobs", "unsupported_parameter")
        is_batch = isinstance(self.prompt, list) and not all(type(each) is int for each in self.prompt)
        texts = [_text(each, backend) for each in (self.prompt if is_batch else [self.prompt])]
        return [self.spec(Conversation.of([Turn("user", text)], "prompt"), self.max_tokens) for text in texts]


def _text(prompt: Any, backend: Backend) -> str:
    if isinstance(prompt, str):
        return prompt
    if not (isinstance(prompt, list) and prompt and all(type(each) is int for each in prompt)):
        raise invalid("prompt", "expected a string, token ids, or a list of either")
    if not hasattr(backend, "decode"):
        raise invalid("prompt", "this model's tokenizer is out of reach, so send text, not token ids")
    return str(backend.decode(prompt))


class _ChoicesWriter(Writer):
    """What the two APIs share: the envelope around their choices, and the end of a stream."""

    chunk_kind: str

    def failure(self, refusal: Refusal) -> list[str]:
        return [event(refusal.body()), _DONE]

    def _envelope(self, kind: str, choices: list[Json], **fields: object) -> Json:
        head = {"id": self.id, "created": self.created, "model": self.model, "object": kind}
        return {**head, "choices": choices, "usage": None, **fields}

    def _chunk(self, *choices: Json, **fields: object) -> str:
        return event(self._envelope(self.chunk_kind, list(choices), **fields))

    def _ending(self, replies: Sequence[ServedReply]) -> list[str]:
        has_usage = self.body.stream_options and self.body.stream_options.include_usage
        return [self._chunk(usage=_usage(replies)), _DONE] if has_usage else [_DONE]


class CompletionsWriter(_ChoicesWriter):
    prefix, chunk_kind = "cmpl-", "text_completion"
    body: CompletionsBody

    def whole(self, replies: Sequence[ServedReply]) -> Json:
        choices = [*map(self._choice, count(), replies)]
        return self._envelope("text_completion", choices, usage=_usage(replies), mgv=replies[0].verdict())

    def first_events(self) -> list[str]:
        return [self._chunk(_choice(None, text=""))]

    def last_events(self, replies: Sequence[ServedReply]) -> list[str]:
        choices = map(self._choice, count(), replies)
        return [*(self._chunk(choice, mgv=choice["mgv"]) for choice in choices), *self._ending(replies)]

    def _choice(self, index: int, reply: ServedReply) -> Json:
        text = (self.specs[index].conversation.message if self.body.echo else "") + reply.text
        return _choice("length" if reply.cut_off else "stop", index=index, text=text, mgv=reply.verdict())


class ChatWriter(_ChoicesWriter):
    prefix, chunk_kind = "chatcmpl-", "chat.completion.chunk"
    body: ChatBody

    def whole(self, replies: Sequence[ServedReply]) -> Json:
        message, finish = self._message(replies[0])
        choice = _choice(finish, message={"role": "assistant", **message})
        return self._envelope("chat.completion", [choice], usage=_usage(replies), mgv=replies[0].verdict())

    def first_events(self) -> list[str]:
        return [self._chunk(_choice(None, delta={"role": "assistant", "content": ""}))]

    def last_events(self, replies: Sequence[ServedReply]) -> list[str]:
        delta, finish = self._message(replies[0])
        for index, call in enumerate(delta.get("tool_calls", ())):
            call["index"] = index
        last = self._chunk(_choice(finish, delta={}), mgv=replies[0].verdict())
        return [self._chunk(_choice(None, delta=delta)), last, *self._ending(replies)]

    def _message(self, reply: ServedReply) -> tuple[Json, str]:
        """The message, and the reason why it ends."""
        finish = "length" if reply.cut_off else "stop"
        if reply.refused:
            return {"content": None, "refusal": reply.text}, finish
        # vLLM and OpenRouter use the first name for the thought, and DeepSeek and llama.cpp the second.
        thought = dict.fromkeys(("reasoning", "reasoning_content"), reply.thought) if reply.thought else {}
        if not reply.calls:
            return {"content": reply.text, **thought}, finish
        calls = [
            {"id": each.id, "type": "function", "function": {"name": each.name, "arguments": each.arguments}}
            for each in reply.calls
        ]
        called = {"function_call": calls[0]["function"]} if self.body.functions else {"tool_calls": calls}
        return {"content": reply.text or None, **thought, **called}, next(iter(called))


def _choice(finish: str | None, **fields: object) -> Json:
    return {"index": 0, **fields, "logprobs": None, "finish_reason": finish}


def _usage(replies: Sequence[ServedReply]) -> Json:
    tokens = sum((each.tokens for each in replies), Tokens())
    return {
        "prompt_tokens": tokens.prompt,
        "completion_tokens": tokens.generated,
        "total_tokens": tokens.prompt + tokens.generated,
        "prompt_tokens_details": {"cached_tokens": tokens.prompt_cached},
    }
