"""The form in which a client wants its answer, read from its words or from its examples."""

import re
from dataclasses import dataclass, replace

from mgv_llm.apps.chat import ends_of
from mgv_llm.apps.server.conversation import Conversation
from mgv_llm.apps.server.json_forms import JsonForm, json_form


@dataclass(frozen=True, slots=True)
class AnswerLine:
    """What stands around the answer, and where that line goes."""

    before: str = ""
    after: str = ""
    alone: bool = False  # with no working
    first: bool = False  # above the working
    capital: bool = False  # "Yes", not "yes"


USUAL = AnswerLine("The answer is ", ".")
BOXED = AnswerLine("The answer is $\\boxed{", "}$.")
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
        if form := _described(text):
            return form
    if any(map(_SOME_FORM.search, texts)):
        return None
    examples = _examples_in(whole[0]) or conversation.said_by("assistant") or _examples_in(whole[1])
    return _shown([each.strip() for each in examples[-5:]]) or (_BARE if one_line else USUAL)


def _described(text: str) -> AnswerLine | None:
    form, only = _template(text), _ONLY.search(text)
    alone = bool(only or _NO_WORKING.search(text)) and not _WORKING.search(text)
    if form or only or alone:
        return replace(form or AnswerLine(), alone=alone, first=bool(form and _FIRST.search(text)))
    return None


def _template(text: str) -> AnswerLine | None:
    if tag := _TAG.search(text):
        return AnswerLine(f"<{tag[1]}>", f"</{tag[1]}>")
    for found in _QUOTED.finditer(text):
        if form := _around_blank(found[found.lastindex or 0], quoted=True):
            return form
    for found in _SET_OFF.finditer(text):
        if form := _around_blank(found[1], quoted=False):
            return form
    if unquoted := _UNQUOTED.search(text):
        return AnswerLine(unquoted[1], unquoted[2]) if unquoted[1] else AnswerLine(f"{unquoted[3].rstrip()} ")
    if _BOLD.search(text):
        return AnswerLine("The answer is **", "**.")
    return BOXED if _BOX.search(text) else None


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
