"""What a client has said, as a problem for the loop or as a prompt for the model, with the tools it offers.

Backends carry text alone, so tools are described in words, and called with the tags that most open models
were trained on.
"""

import json
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from pydantic import BaseModel

from mgv_llm.apps.server import Refusal, invalid
from mgv_llm.core.protocol.requests import Prompt
from mgv_llm.core.records.problem import Problem, fault_of

_INSTRUCTING = ("system", "developer")
_TEXT_PARTS = ("text", "input_text", "output_text", "refusal")
_WRAPPER_BEFORE = re.compile(r"(?:(?:<\w+>|```\w*)\s*){1,3}\Z")
_WRAPPER_AFTER = re.compile(r"\A(?:\s*(?:</?\w+>|```(?!\w)))+")  # some close with an opening tag


@dataclass(frozen=True, slots=True)
class Turn:
    role: str  # system, developer, user, assistant or tool
    text: str


@dataclass(frozen=True, slots=True)
class Conversation:
    instructions: str
    turns: tuple[Turn, ...]  # the last is the user's or a tool's
    opening: str = ""  # the start of the reply, where the client has written it

    @classmethod
    def of(cls, said: Sequence[Turn], param: str) -> "Conversation":
        """Raises Refusal, naming `param`, if there is nothing to reply to."""
        turns = [turn for turn in said if turn.role not in _INSTRUCTING]
        opening = turns.pop().text if turns and turns[-1].role == "assistant" else ""
        if not (turns and turns[-1].role != "assistant" and turns[-1].text.strip()):
            raise invalid(param, "there must be a last user message that is not empty")
        instructions = (turn.text for turn in said if turn.role in _INSTRUCTING and turn.text.strip())
        conversation = cls("\n\n".join(instructions), tuple(turns), opening)
        if fault := fault_of(Problem("".join(turn.text for turn in said))):
            raise Refusal(400, fault, param)
        return conversation

    @property
    def message(self) -> str:
        return self.turns[-1].text

    def said_by(self, role: str) -> list[str]:
        return [turn.text for turn in self.turns if turn.role == role]

    def problem(self) -> Problem:
        """The instructions and the last message. Earlier turns go to the model beside it, as turns."""
        prompt = self.prompt()
        return Problem("\n\n".join(filter(None, [prompt.system, prompt.message])))

    def prompt(self, *notes: str) -> Prompt:
        """The turns, joined so that two sides alternate, with `notes` after the instructions."""
        sides = groupby(self.turns, lambda turn: turn.role == "assistant")
        texts = ["\n\n".join(turn.text for turn in side) for _, side in sides]
        greeting = f"You opened this talk with: {texts.pop(0)}" if self.turns[0].role == "assistant" else ""
        system = "\n\n".join(filter(None, [self.instructions, greeting, *notes]))
        return Prompt(texts[-1], system, tuple(zip(texts[:-1:2], texts[1::2], strict=True)), self.opening)


@dataclass(frozen=True, slots=True)
class ToolCall:
    name: str
    arguments: str = ""  # JSON
    id: str = field(default_factory=lambda: f"call_{secrets.token_hex(10)}")

    def as_text(self) -> str:
        call = f'{{"name": {json.dumps(self.name)}, "arguments": {self.arguments or "{}"}}}'
        return f"<tool_call>\n{call}\n</tool_call>"


def tool_result(text: str) -> Turn:
    return Turn("tool", f"<tool_response>\n{text}\n</tool_response>")


def reply_turn(text: str, calls: Iterable[ToolCall]) -> Turn:
    return Turn("assistant", "\n".join(filter(None, [text, *(call.as_text() for call in calls)])))


@dataclass(frozen=True, slots=True)
class Toolbox:
    functions: dict[str, dict[str, Any]]  # those that may be called now, by name
    required: bool = False
    several: bool = True

    @classmethod
    def of(cls, tools: Sequence[dict[str, Any]], choice: Any, several: bool | None) -> "Toolbox | None":
        """None without tools. Those that a provider would run itself, such as web search, are not offered."""
        functions = {
            _name(tool, f"tools.{index}"): _described(tool)
            for index, tool in enumerate(tools)
            if tool.get("type", "function") == "function"
        }
        if isinstance(choice, dict):
            allowed = choice.get("allowed_tools") or choice
            listed = allowed.get("tools") if isinstance(allowed, dict) else None
            names = [_name(x, "tool_choice") for x in (listed if isinstance(listed, list) else [choice])]
            if unknown := [name for name in names if name not in functions]:
                raise invalid("tool_choice", f"no function in tools is named '{unknown[0]}'")
            functions = {name: functions[name] for name in names}
            choice = allowed.get("mode") if listed else "required"
        if choice == "required" and not functions:
            raise invalid("tool_choice", "a call is required, but tools has no function")
        offered = {} if choice == "none" else functions
        return cls(offered, choice == "required", several is not False) if tools else None

    def note(self) -> str:
        """What the model is told of its tools."""
        if not self.functions:
            return ""
        listed = "\n".join(json.dumps(each, ensure_ascii=False) for each in self.functions.values())
        example = ToolCall("NAME", '{"ARGUMENT": "VALUE"}').as_text()
        rule = "You must call one now." if self.required else "If you need none, reply as usual."
        return f"You have these tools:\n<tools>\n{listed}\n</tools>\n\nTo call one, write:\n{example}\n{rule}"

    def opening(self) -> str:
        """The start of a reply that has to be a call."""
        if not self.required:
            return ""
        first, *others = self.functions
        return '<tool_call>\n{"name":' + ("" if others else f' {json.dumps(first)}, "arguments":')

    def read(self, reply: str) -> tuple[str, tuple[ToolCall, ...]]:
        """The reply without its calls, and the calls."""
        calls, around, end = [], [], 0
        for found, start, stop in objects_in(reply):
            name, arguments = found.get("name"), found.get("arguments", found.get("parameters", {}))
            if isinstance(name, str) and name in self.functions:
                spelled = arguments if isinstance(arguments, str) else json.dumps(arguments)
                calls.append(ToolCall(name, spelled))
                around.append(_WRAPPER_BEFORE.sub("", _WRAPPER_AFTER.sub("", reply[end:start])))
                end = stop
        if not calls:
            return reply, ()
        text = "".join([*around, _WRAPPER_AFTER.sub("", reply[end:])]).strip()
        return text, tuple(calls if self.several else calls[:1])


def _described(tool: dict[str, Any]) -> dict[str, Any]:
    """The chat API nests a function inside its tool, and the others do not."""
    function = tool["function"] if isinstance(tool.get("function"), dict) else tool
    return {key: function[key] for key in ("name", "description", "parameters") if function.get(key)}


def _name(tool: object, param: str) -> str:
    name = _described(tool).get("name") if isinstance(tool, dict) else None
    if not isinstance(name, str):
        raise invalid(param, "a function with a name is expected")
    return name


def objects_in(text: str) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each outermost JSON object in the text, with where it starts and ends."""
    end, decoder = 0, json.JSONDecoder()
    while (start := text.find("{", end)) >= 0:
        try:
            found, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            end = start + 1
        else:
            yield found, start, end


def text_of(content: object, place: str) -> str:
    """A message's content, which is a string or a list of parts."""
    if isinstance(content, str):
        return content
    if isinstance(content, list) and all(isinstance(part, dict) for part in content):
        texts = [part.get("text", part.get("refusal")) for part in content if part.get("type") in _TEXT_PARTS]
        if len(texts) == len(content) and all(isinstance(text, str) for text in texts):
            return "\n".join(texts)
    raise invalid(place, "content must be a string or text parts, not an image, audio or a file")


class _Call(BaseModel):
    function: ToolCall


class Message(BaseModel):
    role: str
    content: Any = None
    tool_calls: list[_Call] | None = None
    function_call: ToolCall | None = None  # the older spelling of a call

    def turn(self, place: str) -> Turn:
        if self.role in ("tool", "function"):
            return tool_result(text_of(self.content or "", place))
        if self.role == "assistant":
            called = filter(None, [*(call.function for call in self.tool_calls or ()), self.function_call])
            return reply_turn(text_of(self.content or "", place), called)
        if self.role not in (*_INSTRUCTING, "user"):
            raise invalid(place, "the role must be system, developer, user, assistant or tool")
        return Turn(self.role, text_of(self.content, place))
