"""A verified answer as the JSON object that a client asks for."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mgv_llm.answers import to_number
from mgv_llm.apps.chat import ends_of
from mgv_llm.apps.server.conversation import Conversation

_ANSWER_KEY = re.compile(r"answer|^(?:final_?)?(?:result|value|choice|letter)$", re.IGNORECASE)
_WORKING_KEY = re.compile(r"reason|expla|step|work|thought|think|rationale|solution|analysis", re.IGNORECASE)
_SENTENCE = re.compile(r"(?i:\bjson\b)(?:[^.{]|\.(?!\s)){0,200}|(?=\{\s*\"answer\")")
_TEMPLATE = re.compile(r"\{\s*[\"']\w+[\"']\s*:[^{}]{0,400}\}")
_FIELD = re.compile(r"[\"'](\w+)[\"']\s*:\s*(\S?)")
_SHOWN_TYPES = {'"': "string", "'": "string", "[": "array"}
_VERDICTS = {"yes": True, "true": True, "no": False, "false": False}


@dataclass(frozen=True, slots=True)
class JsonForm:
    """An object with one field for the answer, and any number for the working."""

    fields: dict[str, dict[str, Any]]  # the schema of each
    answer_key: str

    def write(self, working: str, answer: str) -> str | None:
        """None if the answer is not of the type that its field needs."""
        value = _typed(answer, self.fields[self.answer_key])
        own = next((found for found, _, _ in objects_in(working) if found.keys() == self.fields.keys()), {})
        steps = [line for line in working.splitlines() if line.strip()]
        filled = {}
        for key, schema in self.fields.items():
            told = steps if schema.get("type") == "array" else working
            filled[key] = own[key] if isinstance(own.get(key), type(told)) else told
        return None if value is None else json.dumps(filled | {self.answer_key: value}, ensure_ascii=False)


def json_form(schema: dict[str, Any], conversation: Conversation) -> JsonForm | None:
    """The form of the schema or, if that is empty, of the words. None if an answer cannot fill it."""
    if schema:
        fields = schema.get("properties")
    else:
        asked = ends_of("\n\n".join([conversation.instructions, *conversation.said_by("user")]))
        fields = _fields_named(asked) or {"answer": {}}
    if not (isinstance(fields, dict) and all(isinstance(each, dict) for each in fields.values())):
        return None
    keys = [key for key in fields if _ANSWER_KEY.search(key) and not _WORKING_KEY.search(key)] or list(fields)
    if len(keys) != 1 or not _is_scalar(fields[keys[0]]):
        return None
    rest = (_WORKING_KEY.search(key) and _is_text(each) for key, each in fields.items() if key != keys[0])
    return JsonForm(fields, keys[0]) if all(rest) else None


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


def _fields_named(text: str) -> dict[str, dict[str, Any]]:
    """The fields of an example object in a sentence about JSON, or else the names quoted there."""
    for sentence in reversed(list(_SENTENCE.finditer(text))):
        if shown := _TEMPLATE.search(text, sentence.start(), sentence.end() + 500):
            types = {key: _SHOWN_TYPES.get(first) for key, first in _FIELD.findall(shown[0])}
            return {key: {"type": kind} if kind else {} for key, kind in types.items()}
        if names := re.findall(r"[\"'`](\w+)[\"'`]", sentence[0]):
            return {name: {} for name in names}
        if listed := re.search(r"\b(?:keys?|fields?):? (\w+(?:(?:,| and|, and) \w+)*)", sentence[0]):
            return {name: {} for name in re.findall(r"\b(?!and\b)\w+", listed[1])}
    return {}


def _is_scalar(schema: dict[str, Any]) -> bool:
    is_composed = schema.keys() & {"$ref", "anyOf", "oneOf", "allOf"}
    return not is_composed and schema.get("type") in (None, "string", "number", "integer", "boolean")


def _is_text(schema: dict[str, Any]) -> bool:
    if schema.get("type") == "array":
        return schema.get("items") in (None, {"type": "string"})
    return _is_scalar(schema) and schema.get("type") in (None, "string") and "enum" not in schema


def _typed(answer: str, schema: dict[str, Any]) -> object:
    kind, number = schema.get("type"), to_number(answer)
    if isinstance(allowed := schema.get("enum"), list):
        return next((each for each in allowed if str(each).casefold() == answer.casefold()), None)
    if kind == "boolean":
        return _VERDICTS.get(answer.lower())
    if kind == "string" or (kind is None and not re.fullmatch(r"-?(?:0|[1-9]\d*)(?:\.\d+)?", answer)):
        return answer
    if number is not None and number == int(number):
        return int(number)
    return None if number is None or kind == "integer" else float(number)
