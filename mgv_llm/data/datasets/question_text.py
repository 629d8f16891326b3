"""The text that the model is given: the question, after the passages and tables that it is about."""

import re
from dataclasses import dataclass
from typing import Any

from mgv_llm.data.datasets.chats import is_chat, read_chat
from mgv_llm.data.datasets.fields import CONTEXTS, OPTIONS, FieldNames, Fields, plain_path
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.row import as_text, is_blank, parsed_cell

# The parts of an object that are text to read, and not its ids, offsets and labels.
_TEXT_KEYS = (
    "title",
    "caption",
    "header",
    "text",
    "paragraph_text",
    "contexts",
    "sentences",
    "rows",
    "table",
)


@dataclass(frozen=True, slots=True)
class Asked:
    """`reply` is the answer that ends a chat."""

    text: str
    field: str | None
    reply: str = ""


def question_fields(fields: Fields, names: FieldNames) -> list[str]:
    """The fields that may hold the question, the likeliest first."""
    return fields.all_of(names.questions) or ([] if names.question else fields.wrapped(names.questions))


def read_question(fields: Fields, names: FieldNames, layout: Layout) -> Asked:
    name, *others = question_fields(fields, names) or [""]
    value, reply = fields.get(name), ""
    if fields.row.in_table and is_chat(parsed := parsed_cell(value)):
        value = parsed
    if is_chat(value):
        value, reply = read_chat(value, fields.where)
    elif isinstance(value, dict) and (key := next((key for key in ("stem", "text") if key in value), None)):
        value = value[key]
    question = as_text(value, fields.where, "the question")
    layout.take("question", fields, [name] if name else [])
    # An instruction is a whole question when its input is empty. A passage is not.
    if not question and not fields.first_of(["instruction"]):
        return Asked("", name)
    contexts = [each for each in _context_fields(fields, names, question) if each != name]
    for other in fields.filled(others):
        if other not in contexts and fields.get(other) != fields.get(name):
            layout.rival("question", fields, name, other, "--question-field")
    layout.take("context", fields, contexts)
    for context in reversed(contexts):
        text = _as_context(fields.get(context), fields.where, context, is_table="table" in context)
        if text not in question:
            question = (text + (" " if context == "body" else "\n\n") + question).strip()
    if names.context is None and not names.question and _is_unit(unit := fields.get("unit")):
        layout.take("context", fields, ["unit"])
        question += f"\n(Unit: {as_text(unit, fields.where, 'the unit')})"
    return Asked(question, name, reply)


def _is_unit(value: Any) -> bool:
    """Whether `unit` is that of the answer, and not a part of a course, such as "Fractions" or "unit 3"."""
    return isinstance(value, str) and bool(re.match(r"\s*(?!unit\b)(?:[a-z$\\%°€£]|[A-Z][a-z]?\b)", value))


def _context_fields(fields: Fields, names: FieldNames, question: str) -> list[str]:
    if names.context is not None:
        return fields.filled(map(plain_path, names.context))
    if names.question:
        return []
    # Beside a question and its options, `text` is the passage. Elsewhere it may be a model's reply.
    text = fields.get("text") if fields.filled(OPTIONS) else None
    is_passage = isinstance(text, str) and question not in text
    return fields.filled([*CONTEXTS, "text"] if is_passage else CONTEXTS)


def _as_context(value: Any, where: str, name: str, *, is_table: bool) -> str:
    """Paragraphs a line each, and a table a row a line with `|` between its cells."""
    if isinstance(value, dict):
        keys = [key for key in _TEXT_KEYS if not is_blank(value.get(key))]
        parts = [value[key] for key in keys] or list(value.values())
        if not keys and not all(isinstance(part, list) for part in parts):
            value = [[key, part] for key, part in value.items()]
        elif not keys:  # a table by its columns
            value, is_table = [list(value), *map(list, zip(*parts, strict=False))], True
        elif keys[0] == "title" and len(parts) == 2 and all(isinstance(part, list) for part in parts):
            value = list(map(list, zip(*parts, strict=False)))
        else:
            value = [[part] if key == "header" else part for key, part in zip(keys, parts, strict=True)]
    elif is_table and isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        value = [list(value[0]), *([row.get(key) for key in value[0]] for row in value)]
    if not isinstance(value, list):
        return as_text(value, where, f"the {name}")
    lines = []
    for part in value:
        if is_table and isinstance(part, list) and not any(isinstance(cell, list | dict) for cell in part):
            lines.append(" | ".join(as_text(cell, where, f"a cell of the {name}") for cell in part))
        else:
            lines.append(_as_context(part, where, name, is_table=is_table))
    return "\n".join(filter(None, lines))
