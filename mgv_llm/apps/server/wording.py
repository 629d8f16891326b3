"""A verified answer as the text of a reply: its best working, then the answer in the client's form.

That form is read from the client's schema, its words or its examples.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mgv_llm.answers import answers_equal, extract_answer, to_number, visible
from mgv_llm.answers.text import ends_of
from mgv_llm.apps.server.conversation import Conversation, objects_in
from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.records.result import Attempt, Trace


@dataclass(frozen=True, slots=True)
class AnswerLine:
    """What stands around the answer, and where that line goes."""

    before: str = ""
    after: str = ""
    alone: bool = False  # with no working
    first: bool = False  # above the working
    capital: bool = False  # "Yes", not "yes"


USUAL = AnswerLine("The answer is ", ".")
_BOXED = AnswerLine("The answer is $\\boxed{", "}$.")
_BARE = AnswerLine(alone=True)

_BLANK = (
    r"(?<=\\boxed\{)[\w .]*(?=\})|\$[A-Za-z_]{3,}\b|\$?(?<!\\boxed)\{\{?[\w ]*\}\}?|<[A-Za-z][\w ,/|'-]*>"
    r"|\[[A-Za-z][\w /|'-]*\](?!\](?!\]))|(?<=\[\[)[\w ]+(?=\]\])|\((?:insert|your)[\w ]*\)|\.\.\.|…|_{2,}"
    r"|\b(?:X+|N|NUMBER|LETTER|VALUE)\b"
)
_SAMPLE = r"-?\d+(?:\.\d+)?|\b[A-Jxn]\b"  # a made-up answer that stands for the real one
_LABEL = (
    r"(?:#### ?|(?:\*\*)?\b(?i:(?:(?:the|my|final|correct|best)[ _]){0,3}(?:answer|result|solution))"
    r"(?:\*\*)?(?: is\b:?|:| ?=)(?:\*\*)? ?)"
)
_CUE = (
    r"(?i:\b(?:format\w*|form|(?:last|final|first|new|separate|own|a) line|(?:end|finish|conclude|begin|start"
    r"|prefix|precede|respond|repl[yi]|answer)\w*)\b)"
)
_QUOTED = re.compile(
    rf"{_CUE}[^\n]{{0,100}}?\s(?:\"([^\"\n]{{1,120}})\"|'([^'\n]{{1,120}})'|`([^`\n]{{1,120}})`|“([^”\n]+)”)"
)
_SET_OFF = re.compile(rf"{_CUE}[^\n:.?\"'`]{{0,40}}:\s+([^\n]{{1,120}})$", re.MULTILINE)
_UNQUOTED = re.compile(
    rf"({_LABEL}\(?)(?:{_BLANK})(\)?)"
    rf"|{_CUE}[^\n.?]{{0,60}}? (?:(?:with|as|like|after|by|be|line|form|format|e\.g\.)[:,]? )"
    rf"(?=[#*A-Z])({_LABEL})"
)
_TAG = re.compile(r"<(\w*(?:answer|result|solution)\w*)>(?=[^\n]{0,60}(?:</\1>|\btags?\b))", re.IGNORECASE)
_BOX = re.compile(r"(?<!not need to use a )(?<!not use )(?<!n't use )\\boxed|\banswer in a box\b")
_BOLD = re.compile(r"\banswer in (?:\*\*)?bold\b", re.IGNORECASE)
_JSON = re.compile(
    r"\b(?:answer|respon[ds]|repl[yi]|return|output|format|give|provide)[^.?\n]{0,60}"
    r"\b(?:in|as|with|only|valid|return|output)(?: an?| the following| this)?(?: \w+)? json\b"
    r"|\b(?:return|output)(?: an?)? json\b|\bjson (?:only|format)\b"
    r"|\b(?:like|as|with|form|format):?\s+`*\{\s*\"answer\"\s*:",
    re.IGNORECASE,
)
_THING = (
    r"(?:final |correct |option(?:'s)? )?(?:answer|number|letter|result|value|word|integer|digit|option)s?"
)
_ONLY = re.compile(
    r"\b(?:answer|reply|respond|give|output|return|print|write|state|provide|say)"
    r"(?: me)?(?: with| in| using)? "
    rf"(?:(?:only|just) (?:with )?(?:the |an? |one )?(?:single )?(?:{_THING}|yes or no)"
    rf"|(?:one|a single) {_THING}|(?:the |an? )?(?:{_THING}|yes or no) (?:only|alone|directly))\b"
    rf"|(?:^|[.?!] |\()(?:(?:just|only) the {_THING}|(?:one )?{_THING} only)(?:[.,!)]|$)",
    re.IGNORECASE | re.MULTILINE,
)
_NO_WORKING = re.compile(
    r"\bentire (?:content of your )?(?:response|reply)\b|\b(?:no|without(?: any)?) (?:explanation|other text)"
    r"|\b(?:do not|don't) (?:explain|show (?:your )?work)"
    r"|\b(?:answer|reply|respond|output)\b[^.?\n]{0,80}\bnothing else|\b(?:reply|respond) only\b",
    re.IGNORECASE,
)
_WORKING = re.compile(r"\b(?:last|final|own) line\b|step[- ]by[- ]step|\bat the end\b", re.IGNORECASE)
_FIRST = re.compile(r"\b(?:(?:begin|start) (?:your \w+ )?with|first line (?:of your|should|must))\b", re.I)
_SOME_FORM = re.compile(
    r"\b(?:format|end|finish|conclude|begin|start|wrap|enclose|surround) (?:your|the final) "
    r"(?:final )?(?:answer|response|reply|output)|\b(?:last|final) line (?:of your|should|must)"
    r"|\b(?:answer|respond|reply)\b[^.?\n]{0,30}\b(?:following format|this format|in (?:yaml|xml))",
    re.IGNORECASE,
)
_EXAMPLE = re.compile(
    r"^(?:A|Answer|Solution):(.*?)(^(?:Q|Question|Problem) ?\d*:|\Z)", re.MULTILINE | re.DOTALL
)
_STATEMENT = re.compile(
    rf"((?:Final Answer: |(?:So|Therefore|Thus),? )?{_LABEL})(?!.*{_LABEL})"
    rf"(\$\\boxed\{{.+\}}\$|\$.+\$|\(\w\)|.+?)"
    r"(\.?(?: I hope it is correct\.)?)$"
)
_LAST_STATEMENT = re.compile(
    r"(?:^|(?<=[.!] ))[*# ]*(?:(?:so|therefore|thus|hence),? )?(?:the )?(?:final )?answer(?: is:?|:)(.*)\Z",
    re.IGNORECASE | re.MULTILINE,
)
_DECORATION = re.compile(r"\\boxed|\\[()\[\]]|[\s*$(){},]|\.$")
_UNFINISHED = re.compile(r"(?:^|(?<=[.\n]))(?:[^.\n]|\.\d)*\Z|^This program.*", re.DOTALL)
_ANSWER_KEY = re.compile(r"answer|^(?:final_?)?(?:result|value|choice|letter)$", re.IGNORECASE)
_WORKING_KEY = re.compile(r"reason|expla|step|work|thought|think|rationale|solution|analysis", re.IGNORECASE)
_JSON_SENTENCE = re.compile(r"(?i:\bjson\b)(?:[^.{]|\.(?!\s)){0,200}|(?=\{\s*\"answer\")")
_JSON_EXAMPLE = re.compile(r"\{\s*[\"']\w+[\"']\s*:[^{}]{0,400}\}")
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


def form_asked(conversation: Conversation, one_line: bool = False) -> AnswerLine | JsonForm | None:
    """None if a form is asked for, but in words that are not understood here.

    The last message outranks the instructions, and they outrank earlier messages and examples.
    """
    if re.search(r"(?:\bis|[:=(])\s*\Z", conversation.opening[-20:]):  # the client has begun the statement
        return _BARE
    *earlier, last = conversation.said_by("user") or [""]
    whole = [ends_of(text) for text in (last, conversation.instructions, *earlier[:1], *earlier[-1:])]
    texts = [_EXAMPLE.sub(lambda found: found[2] or found[0], text) for text in whole]
    if any(map(_JSON.search, texts)):
        return json_form({}, conversation)
    for text in texts:
        form, only = _template(text), _ONLY.search(text)
        alone = bool(only or _NO_WORKING.search(text)) and not _WORKING.search(text)
        if form or only or alone:
            return replace(form or AnswerLine(), alone=alone, first=bool(form and _FIRST.search(text)))
    if any(map(_SOME_FORM.search, texts)):
        return None
    examples = _examples_in(whole[0]) or conversation.said_by("assistant") or _examples_in(whole[1])
    return _shown([each.strip() for each in examples[-5:]]) or (_BARE if one_line else USUAL)


def _template(text: str) -> AnswerLine | None:
    if tag := _TAG.search(text):
        return AnswerLine(f"<{tag[1]}>", f"</{tag[1]}>")
    for found in (*_QUOTED.finditer(text), *_SET_OFF.finditer(text)):
        if form := _around_blank(found[found.lastindex or 0], quoted=found.re is _QUOTED):
            return form
    if unquoted := _UNQUOTED.search(text):
        return AnswerLine(unquoted[1], unquoted[2]) if unquoted[1] else AnswerLine(f"{unquoted[3].rstrip()} ")
    if _BOLD.search(text):
        return AnswerLine("The answer is **", "**.")
    return _BOXED if _BOX.search(text) else None


def _around_blank(line: str, quoted: bool) -> AnswerLine | None:
    """The form of a line such as `ANSWER: <number>`, or None if the line is no such pattern."""
    blanks = list(re.finditer(_BLANK, line))
    if not blanks and re.search(_LABEL if not quoted else rf"{_LABEL}|^[A-Z]+:", line):
        blanks = list(re.finditer(rf"(?:{_SAMPLE})(?=\W*$)", line))
        if not blanks and re.search(rf"(?:{_LABEL}|:)$", line):
            return AnswerLine(f"{line.rstrip()} ")
    if len(blanks) != 1 or re.search(r"[.?!] ", line[: blanks[0].start()]):
        return None
    before, after = line[: blanks[0].start()], line[blanks[0].end() :]
    if not re.search(rf"{_LABEL}|^\w+(?: \w+)?: ?$|^[\[<*$]+$|^\$?\\boxed", before):
        return None
    # Without quotes, the pattern runs on into the words about it.
    return AnswerLine(before, after if quoted or "boxed" in before else re.split(r"[\s.,]", after)[0])


def _examples_in(text: str) -> list[str]:
    """The answers that another question follows."""
    return [answer for answer, next_question in _EXAMPLE.findall(text) if next_question]


def _shown(examples: list[str]) -> AnswerLine | None:
    """The form that every example's answer has."""
    if not (examples and all(examples)):
        return None
    statements = [_STATEMENT.search(each.splitlines()[-1][-300:]) for each in examples]
    if all(statements) and (last := statements[-1]):
        form = _wrapped(last[2])
        return replace(form, before=last[1] + form.before, after=form.after + last[3])
    short = r"[\w$(-][\w.,/()'-]*(?: [\w'-]+){0,3}(?<!\.)" if examples[1:] else r"-?\d[\d.,]*|\(?[A-J]\)?"
    is_bare = all(re.fullmatch(short, each) for each in examples)
    return replace(_wrapped(examples[-1]), alone=True) if is_bare else None


def _wrapped(value: str) -> AnswerLine:
    for before, after in (("$\\boxed{", "}$"), ("\\boxed{", "}"), ("$", "$"), ("(", ")")):
        if value.startswith(before) and value.endswith(after) and "," not in value:
            return AnswerLine(before, after)
    return AnswerLine(capital=value in ("Yes", "No", "True", "False"))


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


def _fields_named(text: str) -> dict[str, dict[str, Any]]:
    """The fields of an example object in a sentence about JSON, or else the names quoted there."""
    for sentence in reversed(list(_JSON_SENTENCE.finditer(text))):
        if shown := _JSON_EXAMPLE.search(text, sentence.start(), sentence.end() + 500):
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


def best_attempt(trace: Trace) -> Attempt | None:
    """The row's solution, or else any attempt that gave the answer and saw the options in their order."""
    return trace.solving or next((each for each in trace.agreeing if not each.rotation), None)


def working_of(attempt: Attempt | None) -> str:
    # A larger model's attempt keeps no `working`, which is what would become an example.
    if attempt is None or not (attempt.working or is_larger(attempt.strategy)):
        return ""
    if attempt.form == "code" and attempt.working:
        return f"This program works it out:\n\n```python\n{attempt.working}\n```"
    return (attempt.form == "text" and attempt.working) or visible(attempt.text).strip()


def worded(working: str, answer: str, form: AnswerLine, stops: Sequence[str] = ()) -> str:
    """The reply, cut at the first stop string. The working gives way wherever that would lose the answer."""
    if form.capital and answer in ("yes", "no", "true", "false"):
        answer = answer.capitalize()
    line = f"{form.before}{answer}{form.after}"
    whole = line if form.alone else _joined(working, answer, line, form)
    unspaced = re.sub(r"\n\s*\n", "\n", whole)
    # Up to the last whole sentence or line before a stop string, and never half a program.
    kept = _UNFINISHED.sub("", cut_at(unspaced, stops)).strip()
    for text in (whole, unspaced, f"{_without_statement(kept, answer, form)}\n{line}".lstrip(), line):
        shown = cut_at(text, stops)
        if len(text) - len(shown) <= len(form.after) or (form.first and shown.startswith(line)):
            return shown
    return cut_at(answer, stops)


def states(text: str, answer: str) -> bool:
    """Whether the text gives this answer and, as far as can be read, no other."""
    read = extract_answer(text)
    is_there = re.search(rf"(?<![\w.]){re.escape(answer)}(?!\w|\.\d)", text, re.IGNORECASE)
    return answers_equal(read, answer) if read and not text.endswith("}") else bool(is_there)


def cut_at(text: str, stops: Sequence[str]) -> str:
    return text[: min((text.find(stop) for stop in stops if stop in text), default=None)]


def _joined(working: str, answer: str, line: str, form: AnswerLine) -> str:
    is_boxed = line == f"{_BOXED.before}{answer}{_BOXED.after}" and f"\\boxed{{{answer}}}" in working
    if not form.first and (is_boxed or working.endswith(line if form == USUAL else f"\n{line}")):
        return working
    working = _without_statement(working, answer, form)
    if form.first:
        return f"{line}\n\n{working.removeprefix(line).lstrip()}".rstrip()
    return f"{working}\n\n{line}".lstrip()


def _without_statement(working: str, answer: str, form: AnswerLine) -> str:
    """The working without the closing lines that do nothing but state the answer."""
    while True:
        rest, _, last = working.rpartition("\n")
        found = _LAST_STATEMENT.search(working, len(rest))
        if found and _bare(found[1]) == _bare(answer):
            working = working[: found.start()].rstrip()
        elif last and _bare(last) == _bare(f"{form.before}{answer}{form.after}"):
            working = rest.rstrip()
        else:
            return working


def _bare(statement: str) -> str:
    return _DECORATION.sub("", statement.rstrip("* ")).casefold()
