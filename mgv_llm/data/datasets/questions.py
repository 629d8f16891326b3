"""What a row asks: its question, after the passages that it is about, and the form of its answer."""

import json
import re
from contextlib import suppress
from string import ascii_uppercase
from typing import Any, NamedTuple

from mgv_llm.answers import AnswerForm, answer_kind, clean_gold, is_measure
from mgv_llm.answers.form import stated_form
from mgv_llm.data.datasets.fields import Fields, listed_in
from mgv_llm.data.datasets.file_row import as_text, is_blank, is_list_of, parsed_cell
from mgv_llm.data.datasets.layout import Layout, suggested_flags
from mgv_llm.data.datasets.usual import CLASSES, CODE, CONTEXTS, OPTIONS, plain_path
from mgv_llm.errors import MGVError

# The parts of an object that are text to read, and not its ids, offsets and labels.
_PROSE = ("title", "caption", "header", "text", "paragraph_text", "contexts", "sentences", "rows", "table")
_ROLES = {"human": "user", "gpt": "assistant", "model": "assistant", "developer": "system"}
_ANSWER_TYPES = {
    r"multi(?:ple)?spans?|set|unorderedlist|multilabel": AnswerForm("set"),
    r"listof\w+|orderedlist|sequence": AnswerForm("parts"),
    r"(?:python)?literal": AnswerForm("literal"),
    r"int|integer|float|(?:integer|decimal)?number|arithmetic|count": AnswerForm("number"),
}
_SCALE = re.compile(r"(?:in )?(hundred|thousand|[mb]illion|trillion|percent|%)(?:s|age)?", re.IGNORECASE)
# What goes into or comes out of a piece of code.
_VALUES = ("input", "output", "expectedoutput", "result", "returnvalue")
_NUMBERED = re.compile(r"^[ \t]*(?:Q(?:uestion)? ?)?[(（]?(\d{1,3})[.):．、）](?!\d)", re.MULTILINE)
_LETTER = re.compile(r"(?<![A-Za-z])([A-Z])[.)．、）]")


class Asked(NamedTuple):
    """`shown` are the fields in the text, with the question's own first. `reply` is the end of a chat."""

    text: str
    shown: tuple[str, ...] = ()
    reply: str = ""
    options_at: int | None = None  # the place in the text that a template gives the options


def read_question(fields: Fields, options: str | None, layout: Layout) -> Asked:
    """`options` is the field that lists the options, if one does."""
    if fields.flags.template:
        return _from_template(fields, options, layout)
    name, *others = fields.questions() or [""]
    value, reply = fields.get(name), ""
    if _is_chat(chat := parsed_cell(value) if fields.row.in_table else value):
        value, reply = _read_chat(chat)
    elif isinstance(value, dict):
        value = value.get("stem", value.get("text", value))
    if isinstance(value, list | dict) and value:
        raise MGVError(
            f"the question is a {type(value).__name__} ({str(value)[:60]}), not text. "
            f"Say how to show it, as in {suggested_flags([fields], name) or '--template'}"
        )
    question = as_text(value, "the question")
    fields.taken["question"] += [name] if name else []
    # An instruction is a whole question when its input is empty. A passage is not.
    if not question and not fields.first_of(["instruction"]):
        return Asked("")
    contexts = [each for each in _context_fields(fields, question) if each != name]
    for other in fields.filled(others):
        if other not in contexts and fields.get(other) != fields.get(name):
            layout.rival("question", fields.titles[name], fields.titles[other], "--question-field")
    if fields.row.from_python and isinstance(value, str) and not contexts:
        return Asked(value, (name,), reply)
    if contexts and question.lower() in ("cause", "effect"):
        question = f"What was the {question.lower()} of this?"
    question = _after_contexts(question, fields, contexts)
    if fields.flags.context_field is None and not fields.flags.question_field and is_unit(fields.get("unit")):
        fields.taken["context"].append("unit")
        question += f"\n(Unit: {as_text(fields.get('unit'), 'the unit')})"
    return Asked(question, tuple(filter(None, (name, *contexts))), reply)


def _after_contexts(question: str, fields: Fields, contexts: list[str]) -> str:
    fields.taken["context"] += contexts
    for context in reversed(contexts):
        if (text := _as_context(fields.get(context), context)) not in question:
            question = (text + (" " if context == "body" else "\n\n") + question).strip()
    return question


def _from_template(fields: Fields, options: str | None, layout: Layout) -> Asked:
    pieces, paths = list(fields.flags.pieces), fields.flags.pieces[1::2]
    holders, contexts = list(map(fields.holder, paths)), _context_fields(fields, "")
    fields.taken["question"] += [name for name, _ in holders if name]
    pieces[1::2], replies = zip(*(_field_text(fields, path) for path in paths), strict=True)
    lead, shown = _after_contexts("", fields, contexts), (*fields.taken["question"], *contexts)
    if not any(pieces[1::2]):
        return Asked("")
    for path, text in zip(paths, pieces[1::2], strict=True):
        if not text:
            layout.note(f"{fields.row.where}: has nothing for {{{path}}}, so the template leaves a gap", path)
    if not options or (options, []) not in holders:
        return Asked("".join([lead, "\n\n", *pieces]).strip(), shown, max(replies))
    place = 2 * holders.index((options, [])) + 1
    before = "".join([lead, "\n\n", *pieces[:place]]).lstrip()
    before = re.sub(r"(?<=\S) *\Z", "\n", before)  # the first option starts a line, as the others do
    return Asked("".join([before, *pieces[place + 1 :]]), shown, max(replies), len(before))


def _field_text(fields: Fields, path: str) -> tuple[str, str]:
    """A field as a template shows it, and the reply that it ends in if it is a chat."""
    value, name = fields.at(path), plain_path(path).rpartition(".")[2]
    if _is_chat(chat := parsed_cell(value)) and all(each.keys() & {"role", "from"} for each in chat):
        return _read_chat(chat)
    if not isinstance(value, list | dict):
        return as_text(value, f"the field {path!r}"), ""
    is_prose = is_list_of(value, str) and " " in "".join(value) and name not in ("input", "inputs", "args")
    if is_prose or name in (*CONTEXTS, *_PROSE):
        return _as_context(value, name), ""
    return as_text(json.dumps(value, ensure_ascii=False, default=str), path), ""


def is_unit(value: Any) -> bool:
    """Whether `unit` is that of the answer, and not a part of a course, such as "Fractions" or "unit 3"."""
    if not (text := value.strip() if isinstance(value, str) else ""):
        return False
    return bool(re.match(r"(?!unit\b)(?:[a-z$\\%°€£]|[A-Z][a-z]?\b|10\^)", text) or is_measure(text))


def _context_fields(fields: Fields, question: str) -> list[str]:
    if fields.flags.context_field is not None or fields.flags.question_field or fields.flags.template:
        return fields.filled(map(plain_path, listed_in(fields.flags.context_field)))
    # Beside a question and its options, `text` is the passage. Elsewhere it may be a model's reply.
    text = fields.get("text") if fields.row.asking or fields.filled(OPTIONS) else None
    is_passage = isinstance(text, str) and question not in text
    return fields.filled([*CONTEXTS, "text"] if is_passage else CONTEXTS)


def _as_context(value: Any, name: str) -> str:
    """Paragraphs a line each, and a table a row a line with `|` between its cells."""
    if isinstance(value, dict):
        keys = [key for key in _PROSE if not is_blank(value.get(key))]
        parts = [value[key] for key in keys] or list(value.values())
        if not keys and not is_list_of(parts, list):
            value = [[key, part] for key, part in value.items()]
        elif not keys:  # a table by its columns
            value, name = [list(value), *map(list, zip(*parts, strict=False))], "table"
        elif keys[0] == "title" and len(parts) == 2 and is_list_of(parts, list):
            value = list(map(list, zip(*parts, strict=False)))
        else:
            value = [[part] if key == "header" else part for key, part in zip(keys, parts, strict=True)]
    elif "table" in name and is_list_of(value, dict):
        value = [list(value[0]), *([row.get(key) for key in value[0]] for row in value)]
    if not isinstance(value, list):
        return as_text(value, f"the {name}")
    lines = []
    for part in value:
        if "table" in name and isinstance(part, list) and not any(isinstance(x, list | dict) for x in part):
            lines.append(" | ".join(as_text(cell, f"a cell of the {name}") for cell in part))
        else:
            lines.append(_as_context(part, name))
    return "\n".join(filter(None, lines))


def _is_chat(value: Any) -> bool:
    return is_list_of(value, dict) and all(each.keys() & {"content", "value", "role"} for each in value)


def _read_chat(messages: list[dict[str, Any]]) -> tuple[str, str]:
    """The chat as one question, and the reply that it ends in, if any, which the model must not see."""
    turns, reply = list(map(_turn, messages)), ""
    while turns and turns[-1][0] == "assistant":
        reply = reply or turns[-1][1]
        turns.pop()
    # Worked examples need their speakers' names. An instruction and a question do not.
    named = {role for role, _ in turns} - {"system"} if "assistant" in dict(turns) else ()
    return "\n\n".join(f"{role.title()}: " * (role in named) + text for role, text in turns if text), reply


def _turn(message: dict[str, Any]) -> tuple[str, str]:
    """Who speaks, and the words."""
    example = re.fullmatch("example_(.+)", str(message.get("name")))
    role = str(example[1] if example else message.get("role") or message.get("from") or "user").lower()
    content, texts = message.get("content", message.get("value")), []
    for part in content if isinstance(content, list) else [content]:
        if isinstance(part, dict) and part.get("text") is None:
            raise MGVError(f"a message holds a part of type {part.get('type')!r}, and only text is read")
        texts.append(as_text(part["text"] if isinstance(part, dict) else part, "a message"))
    return _ROLES.get(role, role), "\n".join(texts)


def declared_form(fields: Fields, asked: Asked, gold: str | None) -> AnswerForm | None:
    """The form of a row that has no options. `gold` names the gold's field, whose value is not consulted."""
    labels, typed = _classes(fields, gold), _typed(fields)
    if gold == "labels" and not isinstance(fields.get(gold), int):
        return AnswerForm("set", labels=labels)
    if typed and typed.kind != "number":
        return AnswerForm(typed.kind, labels=labels)
    if labels:
        is_several = gold in fields.classes and isinstance(fields.get(gold), list)
        return AnswerForm("set" if is_several else "label", labels=labels)
    if gold in _VALUES and set(asked.shown) & set(CODE):
        return AnswerForm("literal")
    return _lettered_parts(asked.text) or _measured(fields, asked.text) or typed


def numbered_questions(question: str) -> list[str]:
    """The text of each question in a passage that ends in numbered ones."""
    pieces = _NUMBERED.split(question)[1:]
    numbers, texts = list(map(int, pieces[::2])), pieces[1::2]
    start = max((at for at in range(1, len(numbers)) if numbers[at] != numbers[at - 1] + 1), default=0)
    return texts[start:] if len(texts) - start > 1 else []


def _lettered_parts(question: str) -> AnswerForm | None:
    """One letter for each numbered question, where each has options of its own."""
    texts = numbered_questions(question)
    letters = [set(_LETTER.findall(text)) for text in texts]
    # Numbered questions that show their answers are worked examples.
    if not texts or not all(each >= {"A", "B"} for each in letters) or re.search(r"Answer\b|答案", texts[0]):
        return None
    used = set().union(*letters)
    count = next((place for place, letter in enumerate(ascii_uppercase) if letter not in used), None)
    return AnswerForm("parts", labels=tuple(ascii_uppercase[:count]), count=len(texts))


def _classes(fields: Fields, gold: str | None) -> tuple[str, ...]:
    if gold in fields.classes:
        return fields.classes[gold]
    # Beside a `label`, `labels` are those that it is one of.
    usual = (*CLASSES, "labels") if gold == "label" else CLASSES
    for name in fields.filled(usual) if fields.flags.options_field is None else []:
        if isinstance(listed := parsed_cell(fields.get(name)), str):
            listed = re.split(r"[,;|\n]", listed)
        if name != gold and is_list_of(listed, str):
            labels = tuple(dict.fromkeys(as_text(each, "a class") for each in listed))
            if len(labels) > 1 and all(labels):
                fields.taken["form"].append(name)
                return labels
    return ()


def _typed(fields: Fields) -> AnswerForm | None:
    for name in fields.filled(("answertype", "anstype", "answerformat")):
        for spelling, form in _ANSWER_TYPES.items():
            if re.fullmatch(spelling, re.sub(r"[\W_]", "", str(fields.get(name)).lower())):
                fields.taken["form"].append(name)
                return form
    return None


def _measured(fields: Fields, question: str) -> AnswerForm | None:
    """A number with its scale, its unit or both; or a rating, if the scale is one such as 1-5."""
    words = {}
    for name in fields.filled(("scale", "answerscale", "unit", "units", "answerunit")):
        text = str(fields.get(name)).strip()
        if scale := _SCALE.fullmatch(text):
            words[name] = scale[1].lower().replace("%", "percent")
        elif "scale" in name:
            with suppress(MGVError):
                rating = stated_form((), f"rating:{text}")
                fields.taken["form"].append(name)
                return rating
        elif is_unit(fields.get(name)) and _may_measure(text, question):
            words[name] = clean_gold(text) if "\\" in text else text
    fields.taken["form"] += words
    return AnswerForm("number", unit=" ".join(dict.fromkeys(words.values()))) if words else None


def _may_measure(unit: str, question: str) -> bool:
    """A word such as "biology" is a part of a course, unless the question asks for a number."""
    kind = answer_kind(question)
    return kind in ("count", "number") or (kind == "text" and not re.fullmatch(r"[a-z ]{5,}", unit))
