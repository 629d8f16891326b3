"""`/v1/chat/completions`."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from mgv_llm.apps.server import Refusal
from mgv_llm.apps.server.api import DONE, Body, Format, Json, TokenLimit, Writer, event, text_of, usage
from mgv_llm.apps.server.conversation import INSTRUCTING, Conversation, Turn
from mgv_llm.apps.server.reply_spec import ReplySpec, ServedReply
from mgv_llm.apps.server.tools import Toolbox, ToolCall, tool_result


class _Function(BaseModel):
    name: str
    arguments: str = ""


class _Call(BaseModel):
    function: _Function


class _Message(BaseModel):
    role: str
    content: Any = None
    tool_calls: list[_Call] | None = None
    function_call: _Function | None = None

    def turn(self, place: str) -> Turn:
        if self.role in ("tool", "function"):
            return tool_result(text_of(self.content or "", place))
        if self.role == "assistant":
            called = filter(None, [*(call.function for call in self.tool_calls or ()), self.function_call])
            calls = (ToolCall(each.name, each.arguments).as_text() for each in called)
            return Turn(self.role, "\n".join(filter(None, [text_of(self.content or "", place), *calls])))
        if self.role not in (*INSTRUCTING, "user"):
            raise Refusal(400, f"{place}: the role must be system, developer, user, assistant or tool", place)
        return Turn(self.role, text_of(self.content, place))


class ChatBody(Body):
    messages: list[_Message]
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


class ChatWriter(Writer[ChatBody]):
    prefix = "chatcmpl-"

    def whole(self, replies: Sequence[ServedReply]) -> Json:
        (reply,) = replies
        choice = _choice(self._finish(reply), message={"role": "assistant", **self._message(reply)})
        return self.envelope("chat.completion", choices=[choice], usage=usage(replies), mgv=reply.verdict())

    def first_events(self) -> list[str]:
        return [self._chunk([_choice(None, delta={"role": "assistant", "content": ""})])]

    def last_events(self, replies: Sequence[ServedReply]) -> list[str]:
        (reply,) = replies
        delta = self._message(reply)
        for index, call in enumerate(delta.get("tool_calls", ())):
            call["index"] = index
        return [
            self._chunk([_choice(None, delta=delta)]),
            self._chunk([_choice(self._finish(reply), delta={})], mgv=reply.verdict()),
            *([self._chunk([], usage=usage(replies))] if self.body.streams_usage else []),
            DONE,
        ]

    def _message(self, reply: ServedReply) -> Json:
        if reply.refused:
            return {"content": None, "refusal": reply.text}
        # vLLM and OpenRouter use the first name for the thought, and DeepSeek and llama.cpp the second.
        thought = dict.fromkeys(("reasoning", "reasoning_content"), reply.thought) if reply.thought else {}
        if not reply.calls:
            return {"content": reply.text, **thought}
        calls = [
            {"id": each.id, "type": "function", "function": {"name": each.name, "arguments": each.arguments}}
            for each in reply.calls
        ]
        called = {"function_call": calls[0]["function"]} if self.body.functions else {"tool_calls": calls}
        return {"content": reply.text or None, **thought, **called}

    def _finish(self, reply: ServedReply) -> str:
        if reply.calls:
            return "function_call" if self.body.functions else "tool_calls"
        return "length" if reply.cut_off else "stop"

    def _chunk(self, choices: list[Json], **fields: object) -> str:
        blank = {"usage": None} if self.body.streams_usage else {}
        return event(self.envelope("chat.completion.chunk", choices=choices, **(blank | fields)))


def _choice(finish: str | None, **fields: Json) -> Json:
    return {"index": 0, **fields, "logprobs": None, "finish_reason": finish}
