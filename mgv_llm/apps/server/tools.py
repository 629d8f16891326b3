"""A client's tools: described to the model in words, and read back out of its reply.

Backends carry text alone, so this uses the tags that most open models were trained to call tools with.
"""

import json
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mgv_llm.apps.server import Refusal
from mgv_llm.apps.server.conversation import Turn
from mgv_llm.apps.server.json_forms import objects_in

_WRAPPER_BEFORE = re.compile(r"(?:(?:<\w+>|```\w*)\s*){1,3}\Z")
_WRAPPER_AFTER = re.compile(r"\A(?:\s*(?:</?\w+>|```(?!\w)))+")  # some close with an opening tag


@dataclass(frozen=True, slots=True)
class ToolCall:
    name: str
    arguments: str  # JSON
    id: str = field(default_factory=lambda: f"call_{secrets.token_hex(10)}")

    def as_text(self) -> str:
        call = f'{{"name": {json.dumps(self.name)}, "arguments": {self.arguments or "{}"}}}'
        return f"<tool_call>\n{call}\n</tool_call>"


def tool_result(text: str) -> Turn:
    return Turn("tool", f"<tool_response>\n{text}\n</tool_response>")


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
            names = [
                _name(each, "tool_choice") for each in (listed if isinstance(listed, list) else [choice])
            ]
            if unknown := [name for name in names if name not in functions]:
                raise Refusal(
                    400, f"tool_choice: no function in tools is named '{unknown[0]}'", "tool_choice"
                )
            functions = {name: functions[name] for name in names}
            choice = allowed.get("mode") if listed else "required"
        if choice == "required" and not functions:
            raise Refusal(400, "tool_choice: a call is required, but tools has no function", "tool_choice")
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
        raise Refusal(400, f"{param}: a function with a name is expected", param)
    return name
