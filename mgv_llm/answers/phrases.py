"""Which words of a statement are the answer, and their plain spelling, where any answer may be given."""

import re

from mgv_llm.answers.equality import approximates, plainly_equal
from mgv_llm.answers.numerals import DATE, NUMBER, TIME, Date, in_layout, numeral_of
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import Statement
from mgv_llm.answers.text import MAX_ANSWER, PROSE, first_sentence, joined, undecorated
from mgv_llm.answers.units import leading_unit
from mgv_llm.answers.values import (
    NO,
    YES,
    Formula,
    Quantity,
    Several,
    Symbols,
    Words,
    bare,
    loses_notation,
    result_of,
    to_number,
    value_of,
)

_MAX_WORDS = 8  # of a phrase, unless the question asks for words
_MAX_TEXT_WORDS = 30

HEDGE = re.compile(
    r"\A(?:(?:about|approximately|around|roughly|exactly|just|simply|therefore|thus|then|indeed|still|clearly"
    r"|actually|definitely|(?:most )?(?:likely|probably)|equal to)\b,? |(?:[≈~]|\\approx) ?)+"
)
_ASIDE = re.compile(
    r",? (?:because|since|which|i\.e)\b|; | [-—] (?=[a-z]{2})| \((?=[a-z]{3})|，"
    r"|, (?:as|so|given|the|an?|who|it|he|she|they|with|but|not|that|\w+ing)\b"
)
_ORDER = r"\b(?:answer|reply|say|respond|output)(?: with| is| (?:should|must) be)?"
_OFFERS = rf"""(?:(?:\bor|,|-|\b[A-Z][).]|{_ORDER}) |/ ?|['"“`])"""
_CLAUSE = re.compile(
    r"\b(?:is|are|was|were|has|have|because|since|which|who|that|as|so|but|not|or|with|it|he|she|they)\b"
)
_LETTER = re.compile(
    r"(?:(?i:option|choice) |选项)?(?:\(([A-Z])\)|\(([a-j])\)(?: |$)|([A-J])(?:[):,]|$| [(-]))"
)
_RIVAL_LETTER = re.compile(r"\(?[A-Z]\)?,? or \(?[A-Z]\b")
_RECORD = re.compile(r"[^:,;]{1,30}: [^:,;]{1,30}(?:[,;] [^:,;]{1,30}: [^:,;]{1,30})+")  # figs: 3, kiwis: 8
_QUALIFIED = re.compile(r"\b(?:not?|than|least|most)\b")
_VERDICT = re.compile(r"\[?(yes|no|true|false)(?:$|[,;:\]\"]| [-—(]| because| since| as\b)", re.IGNORECASE)
_VERDICT_WITH_WORKING = re.compile(r"(yes|no|true|false)[,;:]? [^,;]*[=<>^\\]", re.IGNORECASE)
_REMARK = re.compile(
    r"(?:as follows|the following|consistent|reasonable|sorry|(?:final )?answer|yes or no|true or false"
    r"|(?:based|given|shown|obtained|derived|found|calculated|computed)"
    r" (?:on|in|by|from|as|below|above|using)"
    r")\b|<\w|.*[:?]$|(?:correct|incorrect|wrong|unclear|unknown|given|below|solution|explanation|conclusion)$",
    re.IGNORECASE,
)
# These openings make a remark too, unless the statement closes the reply.
_OPENING = re.compile(
    r"(?:not|let(?:'s| us| me)|(?-i:I) (?:do|can|am|need)|(?:we|you) (?:need|can|have|know|must))\b",
    re.IGNORECASE,
)
# So do these, where a number is wanted.
_WORKING = re.compile(r"(?:let|we|i|to|first|step|here|solution|explanation|conclusion)\b", re.IGNORECASE)
# Where a number is wanted, these are remarks even at the end.
_NO_NUMBER = re.compile(
    r"(?:correct|incorrect|wrong|right(?!,)|unclear|unknown(?!,)|given|below|the same|in the)\b"
    r"|(?-i:None|nan)$",
    re.IGNORECASE,
)
_DELIMITED = re.compile(r"[\s*]*(?:\$\$?(?=[^$]*\$(?!\d))([^$]+)\$|\\[(\[](.+?)\\[)\]])")
_SET_OFF = re.compile(r"\s*(?:\*{2,3}([^*]+)\*{2,3}|[\"“]([^\"”]+)[\"”])(?!,? (?:and |or )?[*\"“])")
# Short words, other scripts and loose ends show that what looks like mathematics is a piece of a sentence.
_NOT_MATHEMATICS = re.compile(r"[a-z]{2} \d|\d [a-z]{2}\b|[^\x00-\x7fπ√∞≤≥×²³]|[-+*/]$|^[\d.]+, [\d.]+$")
_ROOTS = re.compile(r"\b(?:[Ss]olve|roots|solutions|zeros)\b")
_NOT_ROOTS = re.compile(r"[<>≤≥]|\\[lg]eq?\b|interval|inequality|range|domain|pair|system")


def answer_in(statement: Statement, question: Question) -> str | None:
    """The answer that the statement gives, in its plain spelling."""
    if whole := _literal(statement.text):
        return _spelled(whole, question) if isinstance(value_of(whole), Several | Quantity) else whole
    if question.kind == "list" and (items := _list(statement)):
        return items
    if question.kind == "yes_no" and (verdict := _VERDICT_WITH_WORKING.match(undecorated(statement.text))):
        return _spelled(verdict[1], question)
    if statement.whole:
        whole = _spelled(statement.text, question)
        is_sentence = question.text and question.wants_number and isinstance(value_of(whole), Words)
        if is_sentence and " " in whole and len(NUMBER.findall(whole)) == 1 and not _QUALIFIED.search(whole):
            return _number(whole, question) or whole
        return whole or None
    sentence = HEDGE.sub("", undecorated(first_sentence(statement.text)))
    if not any(map(str.isalnum, sentence)):
        return _symbols(statement.text, question)
    if _is_list(sentence) or (not question.wants_number and _RECORD.fullmatch(sentence)):
        return _spelled(sentence, question)
    if verdict := _VERDICT.match(sentence):
        return _spelled(verdict[1], question)
    if _RIVAL_LETTER.match(sentence) or is_remark(statement, question):
        return None
    clause = _main_clause(sentence, question)
    if not isinstance(value_of(clause), Words | Formula) and not _is_title(clause, question):
        return _spelled(clause, question)
    if letter := _letter(clause, question):
        return letter
    if formula := _DELIMITED.match(statement.text):
        clause = undecorated(formula[1] or formula[2])
    elif not question.wants_number and (set_off := _SET_OFF.match(statement.text)):
        return _spelled(set_off[1] or set_off[2], question)
    readers = (_moment, _result_in, _mathematics, _number, _words)
    return next((answer for reader in readers if (answer := reader(clause, question))), None)


def is_remark(statement: Statement, question: Question) -> bool:
    """Whether what follows "the answer is" talks about the answer, and does not give it."""
    sentence = HEDGE.sub("", undecorated(first_sentence(statement.text)))
    is_final = statement.closes and not re.search(r"\d|\b[A-HJ-Z]\b", sentence)
    if statement.is_field and is_final and not sentence.startswith("<"):
        return False
    if sentence == "None" and re.search(r"\bPython\b|\bprint\(|\bdef \w+\(", question.text):
        return False
    is_about = _REMARK.match(sentence) or (_OPENING.match(sentence) and not is_final)
    if question.wants_number:
        is_about = is_about or _NO_NUMBER.match(sentence) or (_WORKING.match(sentence) and not is_final)
    return bool(is_about) and not is_offered(sentence, question)


def is_offered(text: str, question: Question) -> bool:
    """Whether the question names these words as something to answer, as "true, false or unknown" does."""
    words = undecorated(first_sentence(text[:MAX_ANSWER]))
    if any(words.casefold() == x.casefold() for x in question.form.labels):
        return True
    # Compiling a pattern for each answer is slow, so most answers are ruled out first.
    if words.casefold() not in question.text.casefold() or not re.search(r"[^\W\d]{2}", words):
        return False
    return bool(re.search(rf"{_OFFERS}{re.escape(words)}(?!\w)", question.text, re.IGNORECASE))


def _literal(line: str) -> str | None:
    """A dict, a matrix or a list of words that fills the line. Its commas and colons start no aside."""
    text = line.strip("`*$ ").removesuffix(".").strip("`*$ ")
    if re.fullmatch(r"\([^();]+,[^();]+(?:;[^();]+)+\)", text):
        return text
    is_closed = text[:1] + text[-1:] in ("[]", "{}") and not re.search(r"[\]}][^\]},;]*[\[{]|\\", text)
    return text if is_closed and re.search(r"[:;]|[^\W\d]{2}, ?[^\W\d]", text) else None


def _is_list(sentence: str) -> bool:
    """Whether it is short items with commas between them, and not an answer with an aside."""
    items = [item.strip() for item in re.split(r"[,;](?: and)?(?: |(?=[^\W\d]))", sentence)]
    if len(items) < 2 or isinstance(value_of(sentence), Several | Date):
        return False
    verdicts = sum(bool(_VERDICT.fullmatch(item)) or item.lower() == "unknown" for item in items)
    if _VERDICT.fullmatch(items[0]) and verdicts == 1 and not items[1][:1].isdigit():
        return False
    if not any(" " in item for item in items):
        return len(items) > 2 or not re.search(r"(?:ly|\b(?:too|then|though|indeed))$", items[1])
    return all(map(_is_name, items)) and (len(items) > 2 or all(re.match("(?:the )?[A-Z]", x) for x in items))


def _is_name(words: str) -> bool:
    """A few words with no number, and with none that would make a clause of them."""
    return 0 < len(words.split()) <= 4 and not re.search(r"[\d:=()]", words) and not _CLAUSE.search(words)


def _main_clause(sentence: str, question: Question) -> str:
    """The sentence without a closing aside. Where a number is asked for, no aside starts before one."""
    first = re.search(r"\d", sentence) if question.wants_number and question.text else None
    aside = _ASIDE.search(sentence, first.end() if first else 0)
    return sentence[: aside.start() if aside else None].rstrip(", ")


def _list(statement: Statement) -> str | None:
    """Every word counts, whatever it would mean in a sentence. Numbers get brackets, to keep their order."""
    text = joined(list(statement.lines)) or first_sentence(statement.text).rpartition(": ")[2]
    text = undecorated(text)
    if re.search(r"[a-zA-Z]\S* ?(?<!-)[<>]", text) and not PROSE.search(text):
        return None  # in q > p > r, only the signs say which is the greatest
    text = re.sub(r" ?(?:[<>→]|->) ?(?=[\w-])", ", ", text)
    if re.fullmatch(r"\d+(?: \d+)+", text):
        text = text.replace(" ", ", ")
    value = value_of(text)
    if isinstance(value, Several) and not value.brackets:
        return f"[{', '.join(value.texts)}]"
    if not isinstance(value, Words) or re.search(r"\d|:$", text) or len(value.words) < 2:
        return None
    return bare(text).strip("[]")


def _symbols(line: str, question: Question) -> str | None:
    symbols = bare(re.split(r"\.(?:\s|$)|\w", line)[0]).replace("\\", "")
    is_answer = question.kind == "symbols" or re.search(r"[)\]}>∞]", symbols)
    return symbols if symbols and is_answer else None


def _letter(clause: str, question: Question) -> str | None:
    """The letter of an option that is not known. Only a question can show "B. Finch" to be a name."""
    letter = _LETTER.match(clause) or (None if question.text else re.match(r"([A-J])\. (?![A-Z]\.)", clause))
    return letter[letter.lastindex or 0].upper() if letter else None


def _moment(clause: str, question: Question) -> str | None:
    """The date or time that the clause starts with, or that it holds where one is asked for."""
    clause = re.sub(r"^(?:on|at|in) ", "", clause)
    asked = {"date": DATE, "time": TIME}.get(question.kind)
    moment = DATE.match(clause) or TIME.match(clause) or (asked.search(clause) if asked else None)
    if moment is None:
        return None
    is_span = re.match(r" ?(?:-|to|until|and|or) ?\d", clause[moment.end() :])
    return clause if is_span else _spelled(moment[0], question)


def _mathematics(clause: str, question: Question) -> str | None:
    """The formula that the clause is or starts with."""
    # Working in brackets may follow a number, as in "5 (2 + 3)".
    if to_number(unworked := re.sub(r" \([^()]*\)$", "", clause)) is not None:
        return _spelled(unworked, question)
    head = PROSE.split(clause, maxsplit=1)[0]
    head = re.sub(r"(?: (?:in|is|of|to|at|or|on|as|if|so|by|an?))*[ ,(]*$", "", head)
    if isinstance(value_of(clause), Formula) and not re.match(r"[\d.,]+ [a-z]{2}\b", clause):
        return _spelled(clause, question)
    is_formula = isinstance(value_of(head), Formula | Several | Symbols) and re.search(r"\d|\\", head)
    is_prose = "\\" not in head and _NOT_MATHEMATICS.search(head)
    return _spelled(head, question) if is_formula and not is_prose else None


def _number(clause: str, question: Question) -> str | None:
    """The number that the clause starts with, else its only number, unless that is part of a name."""
    numbers = list(NUMBER.finditer(clause))
    if numbers and numbers[0].start() == 0:
        is_name = re.match(r"\w*[- ]?[A-Z]|-?[a-z]|,\d", clause[numbers[0].end() :])
        return number_at(numbers[0], question) if question.wants_number or not is_name else None
    if not _is_about_numbers(clause, question):
        return None
    if label := re.search(r"(?::| is) (?=\S*\d\D*$)", clause):  # "Figs in 3 bags: 12"
        numbers = list(NUMBER.finditer(clause, label.end()))
    return number_at(numbers[0], question) if len(numbers) == 1 else None


def _is_about_numbers(clause: str, question: Question) -> bool:
    words = clause.split()
    is_name = all(word[0].isupper() or word.isdigit() for word in words) and not re.search("[:=]", clause)
    if is_name or (len(words) == 1 and clause.isascii()) or not re.search(r"\d", clause):
        return False
    return question.wants_number or bool(re.search(r"(?::| =| is) \S*\d", clause))


def _words(clause: str, question: Question) -> str | None:
    """The clause itself, if it is short or only a list of words."""
    if _is_about_numbers(clause, question) or not any(map(str.isalnum, clause)):
        return None
    is_list = not re.search(r"\b(?:is|are|was|were|that|the|of|to)\b", clause)
    is_short = len(clause.split()) <= (_MAX_WORDS if question.wants_number else _MAX_TEXT_WORDS)
    return _spelled(clause, question) if is_list or is_short else None


def _spelled(answer: str, question: Question) -> str:
    value = value_of(answer)
    match value:
        case Formula(latex) if result := _result_in(latex, question):
            return result
        case Several():
            return _several(answer, value, question)
        case Symbols():
            return bare(answer).replace("\\", "")
    if question.kind == "yes_no" and value in (YES, NO):
        return question.verdicts[value == NO]
    if _is_title(answer, question):
        return undecorated(answer)
    return in_layout(_bare(answer, question), question.text)


def _bare(answer: str, question: Question) -> str:
    """The number alone answers a count, whose question names the unit, unless it is in another unit."""
    if not question.text or not isinstance(value := value_of(answer), Quantity):
        return bare(answer, measured=False)
    if loses_notation(answer) and question.notation:
        return undecorated(answer)
    return bare(answer, measured=question.kind != "count" or question.refuses(value.unit))


def number_at(number: re.Match[str], question: Question) -> str | None:
    """A number in running text, with as much of its unit as an answer keeps."""
    numeral = numeral_of(number)
    words = re.match(r"(?: |(?=°))(.+)", number.string[number.end() : number.end() + 60])
    if numeral is None:
        return None
    written = number[0] if loses_notation(number[0]) else numeral
    measured = f"{written} {leading_unit(first_sentence(words[1])) if words else ''}".strip()
    return _bare(measured, question) if measured != numeral and to_number(measured) is not None else numeral


def _result_in(clause: str, question: Question) -> str | None:
    """The number that a sum ends in, or that is found for an expression which the question asks for."""
    left, _, right = clause.rpartition("=")
    if not left or not (number := NUMBER.match(right := right.strip().replace(" / ", "/"))):
        return None
    is_whole = to_number(right) is not None
    if PROSE.search(left) or (PROSE.search(right) and result_of(clause)):
        is_result = is_whole or bool(NUMBER.search(left))
    else:
        is_asked = re.search(re.escape(left.replace(" ", "")) + "(?![-+=])", question.text.replace(" ", ""))
        is_result = is_whole and bool(result_of(clause) or is_asked)
    return number_at(number, question) if is_result else None


def _is_title(answer: str, question: Question) -> bool:
    """Whether a number and a capital make a name, as in "3 Idiots"."""
    return question.kind == "text" and bool(re.match(r"\d+(?:st|nd|rd|th)? [A-Z][a-z]", answer))


def _several(answer: str, value: Several, question: Question) -> str:
    # A program prints roots in the brackets of an interval.
    if value.brackets == "[]" and _ROOTS.search(question.text) and not _NOT_ROOTS.search(question.text):
        return ", ".join(value.texts)
    # One value may be given in several forms, perhaps rounded, as in "1/3 or 0.33".
    for first in value.texts[:3] if not value.brackets and " or " in undecorated(answer) else ():
        if all(approximates(other, first) or plainly_equal(other, first) for other in value.texts):
            return _spelled(first, question)
    if value.brackets or value.ordered or any(map(PROSE.search, value.texts)):
        return bare(answer)
    return ", ".join(re.sub(r"^[a-zA-Z] ?= ?", "", text) for text in value.texts)
