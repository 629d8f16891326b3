"""Answers from a fixed set: the option, the label or the point of a scale that a reply picks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from mgv_llm.answers.equality import plainly_equal, same_answer
from mgv_llm.answers.guesses import MAX_BARE_WORDS, last_number, verdict_in
from mgv_llm.answers.numerals import NUMBER, SPELLED, numeral_of, spelled_value
from mgv_llm.answers.phrases import HEDGE, answer_in
from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import FoundAnswer, Statement
from mgv_llm.answers.text import (
    MAX_ANSWER,
    NEGATION,
    PROSE,
    first_sentence,
    last_sentences,
    undecorated,
    unprinted,
    words_of,
)
from mgv_llm.answers.values import to_number

UNDECIDED = ""  # the statement offers rival options or none, and so withdraws any earlier one

# Each alphabet's first letters, as they number options. A letter that looks like a Latin one is that one.
_ALPHABETS = "أبجده اب אבגדה ΑΒΓΔΕ АБСГЕ АВСД কখগঘঙ कखगघङ अबसद 甲乙丙丁戊 가나다라마 アイウエオ กขคงจ"
_LATIN = {own: latin for letters in _ALPHABETS.split() for own, latin in zip(letters, "ABCDE", strict=False)}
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
_LEADING_LETTER = re.compile(r"\**(?:\([A-Z]\)|[A-Z](?:[).:]|\**(?:\n|$)))(?!.*\n\W*[B-Z][).:])")
_REASON = re.compile(r"[,;:]| \(| [-—] | (?:because|since|as|rather than|instead of) ")
_CORRECTION = re.compile(r"(?:it is )?not [^,;]{1,60}?(?:,? but|[,;] it(?: is|'s)) (.+)", re.IGNORECASE)
_NEXT_CLAUSE = re.compile(r"[,;] | \(| [-—] (?!\d)| (?:because|since|as|for) ")
_SCORE = re.compile(r"\b(?:score|rating|grade)\**(?::| is| of|\"?:)[\s*]*(\S[^\n]{0,60})", re.IGNORECASE)
_HEADING = re.compile(r"^[^.:]{1,30}: ")
_SIGN_OFF = re.compile(r"(?:please )?(?:let me know|(?:I )?hope th(?:is|at)|feel free)\b", re.IGNORECASE)
_FIELD = re.compile(r'": ?"([^"]+)"')
_RATES = re.compile(r"\b(?:give|rate|out of|scale|stars?)\b|\d/\d", re.IGNORECASE)


def option_in(statement: Statement, question: Question) -> str | None:
    """The letter picked, or the letters as `B, D`. None if the statement picks nothing."""
    choices = question.form.by_letter
    line = HEDGE.sub("", unprinted(undecorated(statement.text)))
    sentence = first_sentence(line)
    if (letter := re.sub(r"^[(\[](\w)[)\]]$", r"\1", sentence)) in choices:
        return letter
    # By value first: the text of an option may be "A and B", "not B, but C" or "B. F. Skinner".
    if equal := _equal_option(line, choices) or _equal_option(sentence, choices):
        return equal
    if (letter := _LATIN.get(letter.rstrip("ـ").upper(), letter)) in choices:
        return letter
    if (rest := _REJECTED.sub("", line)) != line:
        return option_in(Statement(rest), question)
    if (letters := _leading_letters(line, choices)) is not None:
        return letters
    if re.fullmatch("[A-Z]{2,}", sentence) and len(sentence) == len(set(sentence) & choices.keys()):
        return ", ".join(sentence)
    if _NO_OPTION.match(sentence):
        return _only([letter for letter, text in choices.items() if _NO_OPTION.match(text)]) or UNDECIDED
    if not NEGATION.search(sentence) and len(named := _named_letters(sentence, choices)) == 1:
        return named[0]
    answer = answer_in(statement, question)
    return (answer and _option_for(answer, question)) or _mentioned(sentence, choices)


def _option_for(answer: str, question: Question) -> str | None:
    """The only option that has this value, or that is this number rounded."""
    choices, value = question.form.by_letter, to_number(answer)
    if (letter := _equal_option(answer, choices)) or value is None:
        return letter
    rounds = bool(_ROUNDS.search(question.text))
    has_unit = " " in answer  # and it is not the option's, or the two would have been equal
    return _only([letter for letter, text in choices.items() if _shows(text, value, rounds, has_unit)])


def _named_letters(sentence: str, choices: dict[str, str]) -> list[str]:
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


def guess_option(reply: str, question: Question) -> FoundAnswer:
    choices = question.form.by_letter
    if (last := reply.rpartition("\n")[2].strip("*()[]`$. ")) in choices:
        return FoundAnswer(last, True)
    is_short = len(reply.split()) <= (MAX_BARE_WORDS if re.match(r"[A-Z]\W", reply) else 2)
    is_bare = is_short and len(reply) <= MAX_ANSWER and not re.search("[\n，；]", reply)
    first_line = Statement(reply[:MAX_ANSWER].partition("\n")[0])
    if (is_bare or _LEADING_LETTER.match(reply)) and (letter := option_in(first_line, question)):
        return FoundAnswer(letter, True)
    if len(reply) <= MAX_ANSWER and (letter := _option_for(reply, question)):
        return FoundAnswer(letter, True)
    for age, sentence in enumerate(last_sentences(reply)):
        clauses = re.split(r", (?:but|while|so|and|not)\b|; | because |[，；]", sentence)
        named = _named_letters(" ".join(each for each in clauses if not NEGATION.search(each)), choices)
        if len(named) > 1:
            break
        if letter := named[0] if named else _mentioned(sentence, choices) if age == 0 else None:
            return FoundAnswer(letter, False)
    return FoundAnswer(_option_for(last_number(reply, question) or "", question), False)


def stated_label(statement: Statement, question: Question) -> str | None:
    return label_in(statement.text, question.form.labels)


def label_in(text: str, labels: Sequence[str]) -> str | None:
    """The label that the text is, that it starts with before giving a reason, or that it alone mentions."""
    line = unprinted(undecorated(text[:MAX_ANSWER]))
    sentence = undecorated(first_sentence(line))
    for whole in (text.strip(), line, sentence):
        if label := _exact_label(whole, labels):
            return label
    opening, *rest = _REASON.split(sentence)
    label = _exact_label(undecorated(opening), labels)
    if label is None:
        if correction := _CORRECTION.match(sentence):
            return label_in(correction[1], labels)
        is_determiner = re.search(r"\b[Nn]o [a-z]", sentence)  # "There is no way to tell" is not a no
        return _mentioned(sentence, {x: x for x in labels if not (is_determiner and x.lower() == "no")})
    is_list = any(_exact_label(re.sub(r"^\s*(?:and|or) ", "", each).strip(), labels) for each in rest[:1])
    return None if is_list else label


def _exact_label(text: str, labels: Sequence[str]) -> str | None:
    """The label that differs from the text in no more than case, punctuation and brackets around it."""
    if text in labels:
        return text
    words = words_of(re.sub(r"^[(\[<]+|[)\]>]+$", "", text))
    alike = [label for label in labels if words and words_of(label) == words]
    return alike[0] if len(alike) == 1 else None


def _mentioned(sentence: str, texts: Mapping[str, str]) -> str | None:
    """The key of the only text whose words the sentence holds and does not deny."""
    words = f" {' '.join(words_of(sentence[:MAX_ANSWER]))} "
    spoken = {key: f" {' '.join(words_of(text[:MAX_ANSWER]))} " for key, text in texts.items()}
    held = {key: text for key, text in spoken.items() if re.search(r"[^\W\d]{2}", text) and text in words}
    # "Carbon dioxide" also holds "carbon".
    longest = max(held, key=lambda key: len(held[key]), default=None)
    if longest is None:
        return None
    rest = words.replace(held[longest], " ")
    is_denied = NEGATION.search(rest) or ("n't" in sentence and "n't" not in texts[longest])
    return None if is_denied or any(text in rest for text in held.values()) else longest


def rating_in(statement: Statement, question: Question) -> str | None:
    """The only point of the scale in the text's first clause that has a number, the scale itself apart."""
    points = question.form.labels
    low, high = re.escape(points[0]), re.escape(points[-1])
    sentence = undecorated(first_sentence(statement.text[:MAX_ANSWER])).lower()
    if not re.search(r"\d", sentence):
        sentence = re.sub(SPELLED, lambda words: str(spelled_value(words[0])), sentence)
    scale = rf"(?:(?<![\d.]){low} ?(?:-|to|and)|/|\bof) ?{high}(?!\.?\d)|\b{high}-point"
    for clause in _NEXT_CLAUSE.split(re.sub(scale, " ", sentence)):
        if numbers := [numeral_of(number) for number in NUMBER.finditer(clause)]:
            return numbers[0] if len(numbers) == 1 and numbers[0] in points else None
    return None


def guess_label(reply: str, question: Question) -> FoundAnswer:
    """The label that is a line, a JSON field or the first sentence; else one that the reply's end gives."""
    labels = question.form.labels
    if question.kind == "yes_no":
        verdict = verdict_in(reply, question)
        return replace(verdict, answer=label_in(verdict.answer, labels)) if verdict.answer else verdict
    lines = [line for line in reply[-2000:].splitlines() if line.strip("`#* ")]
    first_line, opening = reply.partition("\n")[0], first_sentence(reply[:MAX_ANSWER])
    for places in (lines[-1:], [first_line], [*lines, *_FIELD.findall(reply[-2000:])], [opening]):
        if len(named := {label for place in places if (label := _named_label(place, labels))}) == 1:
            return FoundAnswer(named.pop(), True)
    sentence = next((each for each in last_sentences(reply) if not _SIGN_OFF.match(each)), "")
    return FoundAnswer(label_in(sentence, labels) or label_in(sentence.rpartition(": ")[2], labels), False)


def _named_label(line: str, labels: tuple[str, ...]) -> str | None:
    """The label that is the whole line, or all that follows a heading such as "Category:"."""
    line = undecorated(line[:MAX_ANSWER].strip("`#* "))
    return _exact_label(undecorated(_HEADING.sub("", line)), labels)


def guess_rating(reply: str, question: Question) -> FoundAnswer:
    """The point that is called the score, or else that of the last sentence."""
    if named := _SCORE.findall(reply[-2000:]):
        return FoundAnswer(rating_in(Statement(named[-1]), question), True)
    for line in (reply.rpartition("\n")[2], reply.partition("\n")[0]):
        if not PROSE.search(line) and (point := rating_in(Statement(line), question)):
            return FoundAnswer(point, True)
    sentences = [each for each in last_sentences(reply) if re.search(r"\d", each)]
    headed = [each for each in sentences[-1:] if _HEADING.sub("", each) in question.form.labels]  # Clarity: 8
    sentences = [each for each in sentences if _RATES.search(each)] or headed or sentences
    return FoundAnswer(rating_in(Statement(sentences[0]), question) if sentences else None, False)


def same_choice(answer: str, other: str, question: Question) -> bool:
    """Two options or labels are the same only if they name the same one."""
    ours, theirs = (_exact_label(each, question.form.labels) for each in (answer, other))
    if ours and theirs:  # "1" and "1.0", or "US" and "us", may be two labels
        return ours == theirs
    texts = question.form.by_letter
    if answer in texts and other in texts:  # a file may offer one text twice
        return texts[answer] == texts[other] and bool(texts[answer] or answer == other)
    return same_answer(answer, other, question)
