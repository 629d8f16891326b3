"""From a statement to the option that it picks: by letter, by value or by words."""

import re
from fractions import Fraction

from mgv_llm.answers.equality import plainly_equal
from mgv_llm.answers.guesses import (
    MAX_BARE_WORDS,
    last_number,
)
from mgv_llm.answers.labels import mentioned
from mgv_llm.answers.languages import latin_letter
from mgv_llm.answers.notation import MAX_ANSWER, undecorated
from mgv_llm.answers.numerals import NUMBER, numeral_of
from mgv_llm.answers.phrases import answer_in, unhedged
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import FoundAnswer, Statement
from mgv_llm.answers.values import to_number
from mgv_llm.answers.words import NEGATION, first_sentence, last_sentences, unprinted

UNDECIDED = ""  # the statement offers rival options or none, and so withdraws any earlier one

_LETTER = re.compile(
    r"(?:(?i:both |either )?(?i:the )?(?i:options?|choices?|letter) |(?i:both|either) |选项|選項)?"
    r"(?:[(\[{<\"'*]+ ?(?P<enclosed>[A-Za-z]) ?[)\]}>\"'*]+"
    r"|\[?(?P<plain>[A-Z](?![A-Za-z\d'+^=-])|[a-z](?=[).]|$))[).:\]]?)"
)
_JOIN = re.compile(
    r" ?(?:,? ?\b(?P<rival>or)(?: maybe| perhaps| possibly)?\b|(?P<slash>[/或])"
    r"|,? ?\band\b|[,;&、和]|(?<= )(?=[A-Z](?: [A-Z])*$)) ?"
)
_NAMED = re.compile(
    r"(?:\b(?i:option|choice|choose|pick|select|go with) |选项?)\**\(?([A-Z])(?![A-Za-z])"
    r"|(?<!\w)\(([A-Z])\)|\*\*([A-Z])(?:\*\*|[.)])"
    r"|(?:\b(?i:is|be|so|thus|hence|therefore),?|:) ([A-Z])(?:\)|$)"
    r"|\b([A-Z])\)? is (?:the )?(?:correct|right|best|answer)"
    r"|(?<![A-Za-z])([A-Z])(?:选?项)?(?:是|说法|が)?(?:正确|正確|对的|符合|正しい|正解)"
    r"|只有(?:选项)?([A-Z])(?![A-Za-z、和])"
)
# The opening of "It is not B, it is C" or of "not A but C".
_REJECTED = re.compile(
    r"^(?i:(?:(?:it|this|that)(?: is|'s) ?)?(?:not|n't|neither) (?:option )?)"
    r"\(?[A-Z]\)?(?:,? n?or \(?[A-Z]\)?)*"
    r"(?:[,;.]? but(?: rather)?|[,;.]| [-—]) (?i:(?:it|the answer)(?: is|'s| must be) )?"
    r"|^\(?[A-Z]\)? is (?:wrong|incorrect)[,;.] (?:but |so )?(?=[A-Z] is (?:right|correct)|the correct )"
)
_WORD_A_OR_I = re.compile(r"[AI] (?!and\b|or\b|because\b|since\b|as\b|is\b)[a-z]")
_NO_OPTION = re.compile(r"\(?(?:none|neither)(?: of (?:the|these|them)\b|\)?$)", re.IGNORECASE)
_ROUNDS = re.compile(r"\b(?:approx|nearest|closest|about|roughly|estimate)", re.IGNORECASE)


def option_in(statement: Statement, question: Question) -> str | None:
    """The letter picked, or the letters as `B, D`. None if the statement picks nothing."""
    choices = question.choices
    line = unhedged(unprinted(undecorated(statement.text)))
    sentence = first_sentence(line)
    if (letter := re.sub(r"^[(\[](\w)[)\]]$", r"\1", sentence)) in choices:
        return letter
    if (letter := latin_letter(letter)) in choices and not _equal_option(sentence, choices):
        return letter
    if (rest := _REJECTED.sub("", line)) != line and not _equal_option(sentence, choices):
        return option_in(Statement(rest), question)
    # By value first: the text of an option may be "A and B" or "B. F. Skinner".
    if equal := _equal_option(line, choices) or _equal_option(sentence, choices):
        return equal
    if (letters := _leading_letters(line, choices)) is not None:
        return letters
    if re.fullmatch("[A-Z]{2,}", sentence) and len(sentence) == len(set(sentence) & choices.keys()):
        return ", ".join(sentence)
    if _NO_OPTION.match(sentence):
        return _only([letter for letter, text in choices.items() if _NO_OPTION.match(text)]) or UNDECIDED
    if not NEGATION.search(sentence) and len(named := named_letters(sentence, choices)) == 1:
        return named[0]
    answer = answer_in(statement, question)
    return (answer and option_for(answer, question)) or mentioned(sentence, choices)


def option_for(answer: str, question: Question) -> str | None:
    """The only option that has this value, or that is this number rounded."""
    if letter := _equal_option(answer, question.choices):
        return letter
    if (value := to_number(answer)) is None:
        return None
    rounds = bool(_ROUNDS.search(question.text))
    has_unit = " " in answer  # and it is not the option's, or the two would have been equal
    return _only(
        [letter for letter, text in question.choices.items() if _shows(text, value, rounds, has_unit)]
    )


def named_letters(sentence: str, choices: dict[str, str]) -> list[str]:
    """The options that running text calls by their letters."""
    return sorted({"".join(groups) for groups in _NAMED.findall(sentence)} & choices.keys())


def _equal_option(answer: str, choices: dict[str, str]) -> str | None:
    # Options may differ in no more than case or punctuation.
    exact = [letter for letter, text in choices.items() if answer == text.rstrip(".")]
    equal = [letter for letter, text in choices.items() if plainly_equal(answer, text)]
    return _only(equal) or (_only(exact) if to_number(answer) is None else None)


def _only(letters: list[str]) -> str | None:
    return letters[0] if len(letters) == 1 else None


def _shows(option: str, value: Fraction, rounds: bool, has_unit: bool) -> bool:
    number = NUMBER.match(option := undecorated(option[:MAX_ANSWER]))
    is_glued = number and re.fullmatch("[mgsl]", option[number.end() :])  # 5m
    numeral = numeral_of(number) if number and is_glued else None
    shown = to_number(numeral or option)
    if shown is None or (has_unit and shown == value and not is_glued):
        return False
    places = len(decimals[1]) if (decimals := re.search(r"\d\.(\d+)", option)) else 0
    return shown == value or ((places > 0 or rounds) and abs(shown - value) < Fraction(1, 2 * 10**places))


def _leading_letters(line: str, choices: dict[str, str]) -> str | None:
    """The letters that the line starts with, each perhaps followed by its option's text."""
    letters: list[str] = []
    is_rival = False
    while (label := _LETTER.match(line)) and not _WORD_A_OR_I.match(line):
        letter = (label["enclosed"] or label["plain"]).upper()
        if letter not in choices:
            break
        line, text = line[label.end() :], undecorated(choices[letter][:MAX_ANSWER])
        if text and (echo := re.match(rf"[ :-]*\(?{re.escape(text)}(?!\w)\)?", line, re.IGNORECASE)):
            line = line[echo.end() :]
        elif letters and re.match(r" (?!and\b|or\b|because\b|since\b)[a-z]", line):
            break  # "B, and A is wrong"
        letters.append(letter)
        if label[0].endswith(".") or not (join := _JOIN.match(line)):
            break
        is_rival = is_rival or bool(join["rival"] or join["slash"])
        line = line[join.end() :]
    if len(set(letters)) > 1 and is_rival:
        return UNDECIDED
    return ", ".join(sorted(set(letters))) or None


_LEADING_LETTER = re.compile(r"\**(?:\([A-Z]\)|[A-Z](?:[).:]|\**(?:\n|$)))(?!.*\n\W*[B-Z][).:])")


def guess_option(reply: str, question: Question) -> FoundAnswer:
    if (last := reply.rpartition("\n")[2].strip("*()[]`$. ")) in question.choices:
        return FoundAnswer(last, True)
    is_bare = "\n" not in reply and len(reply.split()) <= MAX_BARE_WORDS
    is_bare &= len(reply) <= MAX_ANSWER and not re.search("[，；]", reply)
    if is_bare or _LEADING_LETTER.match(reply):
        first_line = Statement(reply[:MAX_ANSWER].partition("\n")[0])
        if (letter := option_in(first_line, question)) and not (is_bare and _is_sentence(reply)):
            return FoundAnswer(letter, True)
    if len(reply) <= MAX_ANSWER and (letter := option_for(reply, question)):
        return FoundAnswer(letter, True)
    for age, sentence in enumerate(last_sentences(reply)):
        clauses = re.split(r", (?:but|while|so|and|not)\b|; | because |[，；]", sentence)
        named = named_letters(
            " ".join(each for each in clauses if not NEGATION.search(each)), question.choices
        )
        if len(named) > 1:
            break
        if letter := named[0] if named else mentioned(sentence, question.choices) if age == 0 else None:
            return FoundAnswer(letter, False)
    return FoundAnswer(option_for(last_number(reply, question) or "", question), False)


def _is_sentence(reply: str) -> bool:
    return len(reply.split()) > 2 and not _LEADING_LETTER.match(reply) and not re.match(r"[A-Z]\W", reply)
