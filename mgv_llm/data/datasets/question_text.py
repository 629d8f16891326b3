"""The text that the model is given: the question, after the passages and tables that it is about."""

import json
import re
from dataclasses import dataclass
from typing import Any

from mgv_llm.answers import is_measure
from mgv_llm.data.datasets.fields import CONTEXTS, OPTIONS, FieldNames, Fields, QuestionTemplate, plain_path
from mgv_llm.data.datasets.file_row import as_text, is_blank, parsed_cell
from mgv_llm.data.datasets.layout import Layout
from mgv_llm.data.datasets.omissions import suggested_flags
from mgv_llm.errors import MGVError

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
_ROLES = {"human": "user", "gpt": "assistant", "model": "assistant", "developer": "system"}


@dataclass(frozen=True, slots=True)
class Asked:
    """`shown` are the fields in the text, with the question's own first. `reply` is the end of a chat."""

    text: str
    shown: tuple[str, ...] = ()
    reply: str = ""
    options_at: int | None = None  # the place in the text that a template gives the options


def question_fields(fields: Fields, names: FieldNames) -> list[str]:
    """The fields that may hold the question, the likeliest first."""
    if fields.row.asking:
        return fields.all_of([fields.row.asking])
    return fields.all_of(names.questions) or ([] if names.question else fields.wrapped(names.questions))


def read_question(fields: Fields, names: FieldNames, options: str | None, layout: Layout) -> Asked:
    """`options` is the field that lists the options, if one does."""
    if names.template:
        return _from_template(names.template, fields, names, options, layout)
    name, *others = question_fields(fields, names) or [""]
    value, reply = fields.get(name), ""
    if fields.row.in_table and is_chat(parsed := parsed_cell(value)):
        value = parsed
    if is_chat(value):
        value, reply = read_chat(value, fields.where)
    elif isinstance(value, dict) and (key := next((key for key in ("stem", "text") if key in value), None)):
        value = value[key]
    if isinstance(value, list | dict) and value:
        raise MGVError(
            f"{fields.where}: the question is a {type(value).__name__} ({str(value)[:60]}), not text. "
            f"Say how to show it, as in {suggested_flags([fields], name) or '--template'}"
        )
    question = as_text(value, fields.where, "the question")
    layout.take("question", fields, [name] if name else [])
    # An instruction is a whole question when its input is empty. A passage is not.
    if not question and not fields.first_of(["instruction"]):
        return Asked("")
    contexts = [each for each in _context_fields(fields, names, question) if each != name]
    for other in fields.filled(others):
        if other not in contexts and fields.get(other) != fields.get(name):
            layout.rival("question", fields, name, other, "--question-field")
    layout.take("context", fields, contexts)
    if fields.row.from_python and isinstance(value, str) and not contexts:
        return Asked(value, (name,), reply)
    if contexts and question.lower() in ("cause", "effect"):
        question = f"What was the {question.lower()} of this?"
    question = _after_contexts(question, fields, contexts)
    if names.context is None and not names.question and is_unit(unit := fields.get("unit")):
        layout.take("context", fields, ["unit"])
        question += f"\n(Unit: {as_text(unit, fields.where, 'the unit')})"
    return Asked(question, tuple(filter(None, (name, *contexts))), reply)


def _after_contexts(question: str, fields: Fields, contexts: list[str]) -> str:
    for context in reversed(contexts):
        text = _as_context(fields.get(context), fields.where, context, is_table="table" in context)
        if text not in question:
            question = (text + (" " if context == "body" else "\n\n") + question).strip()
    return question


def _from_template(
    template: QuestionTemplate, fields: Fields, names: FieldNames, options: str | None, layout: Layout
) -> Asked:
    holders = [fields.holder(path) for path in template.paths]
    place = holders.index((options, [])) if options and (options, []) in holders else None
    texts, replies = zip(*(_field_text(fields, path) for path in template.paths), strict=True)
    shown = [name for name, _ in holders if name]
    contexts = fields.filled(map(plain_path, names.context or ()))
    layout.take("question", fields, shown)
    layout.take("context", fields, contexts)
    if not any(texts):
        return Asked("")
    for path, text in zip(template.paths, texts, strict=True):
        if not text:
            layout.note_once(
                path, f"{fields.where}: has nothing for {{{path}}}, so the template leaves a gap"
            )
    before, after = template.filled(list(texts), place)
    lead = _after_contexts("", fields, contexts)
    before = f"{lead}\n\n{before}".lstrip()
    if place is None:
        return Asked(before.rstrip(), (*shown, *contexts), max(replies))
    before = re.sub(r"(?<=\S) *\Z", "\n", before)  # the first option starts a line, as the others do
    return Asked(before + after, (*shown, *contexts), max(replies), len(before))


def _field_text(fields: Fields, path: str) -> tuple[str, str]:
    """A field as a template shows it, and the reply that it ends in if it is a chat."""
    value, name = fields.at(path), plain_path(path).rpartition(".")[2]
    if is_chat(chat := parsed_cell(value)) and all(each.keys() & {"role", "from"} for each in chat):
        return read_chat(chat, fields.where)
    if not isinstance(value, list | dict):
        return as_text(value, fields.where, f"the field {path!r}"), ""
    is_prose = (
        isinstance(value, list) and all(isinstance(each, str) for each in value) and " " in "".join(value)
    )
    if name in (*CONTEXTS, *_TEXT_KEYS) or (is_prose and name not in ("input", "inputs", "args")):
        return _as_context(value, fields.where, name, is_table="table" in name), ""
    return as_text(json.dumps(value, ensure_ascii=False, default=str), fields.where, path), ""


def is_unit(value: Any) -> bool:
    """Whether `unit` is that of the answer, and not a part of a course, such as "Fractions" or "unit 3"."""
    text = value.strip() if isinstance(value, str) else ""
    return bool(
        text and (re.match(r"(?!unit\b)(?:[a-z$\\%°€£]|[A-Z][a-z]?\b|10\^)", text) or is_measure(text))
    )


def _context_fields(fields: Fields, names: FieldNames, question: str) -> list[str]:
    if names.context is not None:
        return fields.filled(map(plain_path, names.context))
    if names.question:
        return []
    # Beside a question and its options, `text` is the passage. Elsewhere it may be a model's reply.
    text = fields.get("text") if fields.row.asking or fields.filled(OPTIONS) else None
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


def is_chat(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(each, dict) and each.keys() & {"content", "value", "role"} for each in value)


def read_chat(messages: list[dict[str, Any]], where: str) -> tuple[str, str]:
    """The chat as one question, and the reply that it ends in, if any, which the model must not see."""
    turns = [(_role(message), _content(message, where)) for message in messages]
    reply = ""
    while turns and turns[-1][0] == "assistant":
        reply = reply or turns[-1][1]
        turns.pop()
    # Worked examples need their speakers' names. An instruction and a question do not.
    has_examples = any(role == "assistant" for role, _ in turns)
    texts = [
        f"{role.title()}: {text}" if has_examples and role != "system" else text
        for role, text in turns
        if text
    ]
    return "\n\n".join(texts), reply


def _role(message: dict[str, Any]) -> str:
    name = str(message.get("name") or "")
    role = (
        name.removeprefix("example_")
        if name.startswith("example_")
        else message.get("role") or message.get("from")
    )
    return _ROLES.get(role := str(role or "user").lower(), role)


def _content(message: dict[str, Any], where: str) -> str:
    content = message.get("content", message.get("value"))
    texts = []
    for part in content if isinstance(content, list) else [content]:
        if isinstance(part, dict) and part.get("text") is None:
            raise MGVError(
                f"{where}: a message holds a part of type {part.get('type')!r}, and only text is read"
            )
        texts.append(as_text(part["text"] if isinstance(part, dict) else part, where, "a message"))
    return "\n".join(texts)
