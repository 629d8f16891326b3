"""`/v1/responses`."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator

from mgv_llm.apps.server import Refusal, invalid
from mgv_llm.apps.server.api import Body, Format, Json, ServedReply, TokenLimit, Writer, event
from mgv_llm.apps.server.conversation import (
    Conversation,
    Message,
    Toolbox,
    ToolCall,
    Turn,
    reply_turn,
    text_of,
    tool_result,
)

_REMEMBERED = 1000  # responses
_ECHOED = ("instructions", "previous_response_id", "max_output_tokens", "temperature", "top_p", "metadata")


History = dict[str, list[Turn]]  # the turns behind the latest responses, for a request that carries one on


class _Item(Message):
    """Here a call and its output are items of their own."""

    type: str = "message"
    role: str = ""
    name: str = ""
    arguments: str = ""
    output: Any = ""

    def turn(self, place: str) -> Turn:
        if self.type == "function_call":
            return reply_turn("", [ToolCall(self.name, self.arguments)])
        if self.type == "function_call_output":
            return tool_result(text_of(self.output, place))
        if self.type != "message":
            raise invalid(place, "an item must be a message, a function call or its output")
        return super().turn(place)


class _Text(BaseModel):
    format: Format | None = None


def _as_items(given: object) -> object:
    return [{"role": "user", "content": given}] if isinstance(given, str) else given


class ResponsesBody(Body):
    input: Annotated[list[_Item], BeforeValidator(_as_items)]
    instructions: str | None = None
    previous_response_id: str | None = None
    max_output_tokens: TokenLimit | None = None
    text: _Text | None = None
    tools: list[Json] | None = None
    tool_choice: str | Json | None = None
    parallel_tool_calls: bool | None = None
    metadata: Json | None = None


class ResponsesWriter(Writer):
    prefix = "resp_"
    body: ResponsesBody

    def __init__(self, body: ResponsesBody, history: History) -> None:
        if (previous := body.previous_response_id) is not None and previous not in history:
            message = f"the server does not remember '{previous}'; send the earlier turns as input"
            raise Refusal(400, message, "previous_response_id", "previous_response_not_found")
        said = [item.turn(f"input.{at}") for at, item in enumerate(body.input) if item.type != "reasoning"]
        # The instructions are not among the turns that are kept, since they hold for one response only.
        self._history, self._turns, self._numbers = history, history.get(previous or "", []) + said, count()
        conversation = Conversation.of([Turn("system", body.instructions or ""), *self._turns], "input")
        toolbox = Toolbox.of(body.tools or (), body.tool_choice, body.parallel_tool_calls)
        wanted = body.text.format if body.text else None
        super().__init__(body, [body.spec(conversation, body.max_output_tokens, toolbox, wanted)])

    def whole(self, replies: Sequence[ServedReply]) -> Json:
        (reply,) = replies
        if self.body.store is not False:
            self._history[self.id] = [*self._turns, reply_turn(reply.text, reply.calls)]
            if len(self._history) > _REMEMBERED:
                del self._history[next(iter(self._history))]
        tokens, status = reply.tokens, "incomplete" if reply.cut_off else "completed"
        return self._response(status) | {
            "incomplete_details": {"reason": "max_output_tokens"} if reply.cut_off else None,
            "output": self._output(reply, status),
            "usage": {
                "input_tokens": tokens.prompt,
                "input_tokens_details": {"cached_tokens": tokens.prompt_cached, "cache_write_tokens": 0},
                "output_tokens": tokens.generated,
                "output_tokens_details": {"reasoning_tokens": 0},
                "total_tokens": tokens.prompt + tokens.generated,
            },
            "mgv": reply.verdict(),
        }

    def first_events(self) -> list[str]:
        response = self._response("in_progress")
        return [self._event(f"response.{name}", response=response) for name in ("created", "in_progress")]

    def last_events(self, replies: Sequence[ServedReply]) -> list[str]:
        response = self.whole(replies)
        events = [each for at, item in enumerate(response["output"]) for each in self._item_events(at, item)]
        return [*events, self._event(f"response.{response['status']}", response=response)]

    def failure(self, refusal: Refusal) -> list[str]:
        # The API's reference puts the message at the top, and its client looks under "error".
        told = {"code": refusal.code, "message": str(refusal), "param": refusal.param, **refusal.body()}
        code = "server_error" if refusal.status >= 500 else "invalid_prompt"
        failed = self._response("failed") | {"error": {"code": code, "message": str(refusal)}}
        return [self._event("error", **told), self._event("response.failed", response=failed)]

    def _response(self, status: str) -> Json:
        body = self.body
        return {
            "id": self.id,
            "object": "response",
            "created_at": self.created,
            "model": self.model,
            "status": status,
            "output": [],
            "error": None,
            "tools": body.tools or [],
            "tool_choice": body.tool_choice or "auto",
            "parallel_tool_calls": body.parallel_tool_calls is not False,
            **{name: getattr(body, name) for name in _ECHOED},
        }

    def _output(self, reply: ServedReply, status: str) -> list[Json]:
        items: list[Json] = []
        episode = self.specs[0].episode
        if reply.thought:
            thought = {"type": "reasoning_text", "text": reply.thought}
            items.append({"type": "reasoning", "id": f"rs_{episode}", "summary": [], "content": [thought]})
        if reply.text or not reply.calls:
            text: Json = {"type": "output_text", "text": reply.text, "annotations": []}
            part = {"type": "refusal", "refusal": reply.text} if reply.refused else text
            items.append({"type": "message", "id": f"msg_{episode}", "role": "assistant", "content": [part]})
        for call in reply.calls:
            function = {"call_id": call.id, "name": call.name, "arguments": call.arguments}
            items.append({"type": "function_call", "id": f"fc_{call.id}", **function})
        return [item | {"status": status} for item in items]

    def _item_events(self, index: int, item: Json) -> Iterator[str]:
        """An item is announced empty, filled by one delta, and then given whole."""
        blank: Json = {"content": []} if "content" in item else {"arguments": ""}
        empty = item | blank | {"status": "in_progress"}
        yield self._event("response.output_item.added", output_index=index, item=empty)
        place = {"item_id": item["id"], "output_index": index}
        if "content" in item:
            (part,) = item["content"]
            key = "refusal" if part["type"] == "refusal" else "text"
            more: Json = {"logprobs": []} if part["type"] == "output_text" else {}
            place["content_index"] = 0
            yield self._event("response.content_part.added", **place, part=part | {key: ""})
            yield self._event(f"response.{part['type']}.delta", **place, **more, delta=part[key])
            yield self._event(f"response.{part['type']}.done", **place, **more, **{key: part[key]})
            yield self._event("response.content_part.done", **place, part=part)
        else:
            kind = "response.function_call_arguments"
            yield self._event(f"{kind}.delta", **place, delta=item["arguments"])
            yield self._event(f"{kind}.done", **place, name=item["name"], arguments=item["arguments"])
        yield self._event("response.output_item.done", output_index=index, item=item)

    def _event(self, kind: str, **fields: object) -> str:
        return f"event: {kind}\n{event({'type': kind, 'sequence_number': next(self._numbers), **fields})}"
