"""Numbers, dates and times of day as people and models write them, in English and other languages."""

import re
from dataclasses import dataclass
from datetime import time
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction

from mgv_llm.answers.text import MAX_ANSWER

_SMALL = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen"
_SMALL += " sixteen seventeen eighteen nineteen"
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
WORDS = {word: value for value, word in enumerate(_SMALL.split())}
WORDS |= {word: 10 * value for value, word in enumerate(_TENS.split(), start=2)}
SCALES = {"hundred": 100, "thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}

_DIGIT_WORD = "|".join(_SMALL.split()[1:10])
_BELOW_100 = rf"(?:(?:{_TENS.replace(' ', '|')})(?:[- ](?:{_DIGIT_WORD})\b)?|{_SMALL.replace(' ', '|')})\b"
_SCALE = rf"(?:{'|'.join(SCALES)})\b"
SPELLED = rf"\b(?:{_BELOW_100}|{_SCALE})(?:[- ]{_SCALE}(?: (?:and )?{_BELOW_100})?){{0,8}}"

_DECIMAL = r"(?:\d{1,3}(?:,\d{3})++(?!\d)|\d++)(?:\.\d++)?|(?<!\.)\.\d++"
NUMBER = re.compile(
    # A hyphen after a number or a word, as in 10-4, is no minus sign.
    r"(?P<sign>(?<![\w)\]}%-])-)?(?:\\?[$€£¥₹] ?(?P<late_sign>-)?)?(?<!\d)(?:"
    r"(?:(?P<whole>\d++)(?: and (?=\d)| {1,2}|(?=\\)))?"
    r"(?:(?P<top>\d++)/(?P<bottom>\d++)(?![.,]\d)"
    r"|\\[dt]?frac ?(?P<tex_top>\{-?\d++\}|\d) ?(?P<tex_bottom>\{\d++\}|\d))"
    rf"|(?P<decimal>{_DECIMAL})"
    r"(?:[eE](?P<exponent>[-+]?\d++)| ?(?:[x×*]|\\times|\\cdot) ?10\^[{(]?(?P<power>[-+]?\d++)[})]?)?"
    rf")(?: (?P<scale>{_SCALE}))?(?P<percent> ?\\?%| percent\b)?",
    re.ASCII,
)


def format_number(value: Fraction) -> str:
    """An integer in full, anything else as a decimal of at most 12 significant digits."""
    if value.denominator == 1:
        return f"{Decimal(value.numerator):f}"
    context = Context(prec=12, Emax=MAX_EMAX, Emin=MIN_EMIN)
    return f"{context.normalize(context.divide(Decimal(value.numerator), Decimal(value.denominator))):f}"


def numeral_of(match: re.Match[str]) -> str | None:
    """The plain spelling of a match of NUMBER; None when it is undefined or past the limits."""
    if len(match[0]) > MAX_ANSWER:
        return None
    sign = -1 if match["sign"] or match["late_sign"] else 1
    scale = SCALES.get(match["scale"], 1)
    percent = "%" if match["percent"] else ""
    if match["decimal"]:
        exponent = int(match["exponent"] or match["power"] or 0) + len(str(scale)) - 1
        if abs(exponent) > MAX_ANSWER:
            return None
        digits = ("-" if sign < 0 else "") + match["decimal"].replace(",", "")
        value = Decimal(f"{digits}e{exponent}").normalize(Context(prec=MAX_ANSWER))
        return f"{value:f}{percent}" if value else f"0{percent}"
    top = int(match["top"] or match["tex_top"].strip("{}"))
    bottom = int(match["bottom"] or match["tex_bottom"].strip("{}"))
    if bottom == 0:
        return None
    return f"{sign * scale * (int(match['whole'] or 0) + Fraction(top, bottom))}{percent}"


def spelled_value(words: str) -> int:
    """The value of a match of SPELLED."""
    total = group = 0
    for word in re.split("[- ]", words.lower()):
        if word == "hundred":
            group = (group or 1) * 100
        elif word in SCALES:
            total, group = total + (group or 1) * SCALES[word], 0
        else:
            group += WORDS.get(word, 0)
    return total + group


# The scale words of other languages, by their power of ten.
_FOREIGN_SCALES = {
    3: r"тыс(?:\.|яч[аи]?)?|tausend|tysi[ąę]c[ey]?|nghìn|ngàn|ribu|천|mila|duizend|tusen|тисяч[аі]?"
    "|हज़ार|हजार|آلاف|ألف|千(?=[元円人个個])",
    4: "万|萬|만",
    5: "lakhs?|लाख",
    6: r"млн\.?|миллион(?:а|ов)?|millionen|mio\.?|mill[oó]n(?:es)?|milh(?:ão|ões)|milion[eiy]"
    "|milionów|мільйон(?:и|ів)?|mln|miljoen|miljoner|millioner|milyon|juta|triệu|مليون|百[万萬]",
    7: "crores?|करोड़",
    8: "亿|億|억",
    9: r"млрд\.?|миллиард(?:а|ов)?|milliard(?:en?|s)?|mrd\.?|miliard[io]|mld|miljard|milyar|miliar|tỷ|مليار",
}
_SCALE_WORD = "|".join(f"(?P<e{power}>{words})" for power, words in _FOREIGN_SCALES.items())
_FOREIGN_SCALE = re.compile(
    rf"(?<![\d.,])(\d{{1,9}}(?:\.\d{{1,9}})?) ?(?:{_SCALE_WORD})(?![a-zа-яà-ÿ])", re.I
)
_COMPOUND = re.compile(
    r"(?<![\d.,])(?=\d{1,4}[亿億万萬]\d)(?:(\d{1,4})[亿億])?(?:(\d{1,4})[万萬])?(\d{3,4})?"
)
# Thousands and hundreds count only inside a larger number, as in 3万5千 and 2千万, since 5千米 is 5 km.
_THOUSANDS = re.compile(r"(?<=[亿億万萬])(\d)千(?:(\d)百)?|(\d)千(?:(\d)百)?(?=[万萬])")
_ENGLISH = re.compile(
    r"\b(?:the|is|are|of|what|how|and|find|answer|solve|list)\b|[\u3040-\u9fff]", re.IGNORECASE
)
# These also group thousands with points or spaces.
_DECIMAL_COMMA_LANGUAGE = re.compile(
    r"\b(?:antwort|wie ?viele?|ergebnis|réponse|combien|quel(?:le)? est|respuesta|cu[áa]nt[oa]s?|resposta"
    r"|quant[oi]s?|risposta|antwoord|hoeveel|odpowiedź|ответ|сколько|відповідь|jawaban|berapa|cevap)\b",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:(?:\.\d{3})++|(?: \d{3})++)(?!\d|\.\d)")
# Scale words that mean something else in English, or nothing.
_ENGLISH_SCALES = {"mil millones": "billion", "mil": "thousand", "bin": "thousand", "millions": "million"}
_LOOKS_ENGLISH = re.compile(rf"(?<=\d )(?:{'|'.join(_ENGLISH_SCALES)})\b")
# Models write 70,000 in any language, and (2,5) is a pair.
_DECIMAL_COMMA = re.compile(r"(?<![\d.,(\[])(0|\d++(?!,\d{3}(?!\d))),(\d++)(?![,.]\d)")


def with_english_numbers(reply: str, question: str) -> str:
    """The reply with 1.250,5 and 1 250,5 as 1250.5 where its language writes so, and 3,5 млн in full."""
    depends_on_language = re.search(r"\d[., ]\d", reply) or _LOOKS_ENGLISH.search(reply)
    around = f"{question[-300:]} {reply[-300:]}" if depends_on_language else ""
    if _DECIMAL_COMMA_LANGUAGE.search(around):
        reply = _GROUPED.sub(lambda number: re.sub("[. ]", "", number[0]), reply)
        reply = _LOOKS_ENGLISH.sub(lambda word: _ENGLISH_SCALES[word[0]], _DECIMAL_COMMA.sub(r"\1.\2", reply))
    elif not _ENGLISH.search(around) and re.search(r"[^\W\d_]{2}\W+[^\W\d_]{2}", around):
        reply = _DECIMAL_COMMA.sub(r"\1.\2", reply)
    if scale_asked := re.search("(?:多少|几|何)([千万萬亿億])(?![米克瓦])", question):
        reply = re.sub(rf"(?<=\d) ?{scale_asked[1]}(?!\d)", "", reply)
    return with_scales_applied(reply)


def with_scales_applied(text: str) -> str:
    """The text with each number that has a scale word of another language written in full."""
    if not text.isascii():
        text = _THOUSANDS.sub(lambda found: "".join(found.groups("")).ljust(4, "0"), text)
        text = _COMPOUND.sub(lambda found: "".join(x.zfill(4) for x in found.groups("")).lstrip("0"), text)
    return _FOREIGN_SCALE.sub(_scaled, text)


def _scaled(found: re.Match[str]) -> str:
    ends_sentence = found[0].endswith(".") and not re.match(r" ?[a-zа-я€$]", found.string[found.end() :])
    number = Decimal(f"{found[1]}{found.lastgroup}").normalize()  # the group's name is the exponent
    return f"{number:f}." if ends_sentence else f"{number:f}"


_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:3]: number for number, name in enumerate(_MONTHS.split(), start=1)}
MONTH = "|".join([*_MONTHS.split(), "sept", *_MONTH_NUMBERS])

_DAY = r"(?:3[01]|[12]\d|0?[1-9])(?!\d)"
_ORDINAL = r"(?:st|nd|rd|th)?"
DATE = re.compile(
    r"(?<![\w/.-])(?:(?:(?:mon|tues|wednes|thurs|fri|satur|sun)day,? )?(?:the )?(?:"
    rf"(?:(?P<day_before>{_DAY}){_ORDINAL}(?: of |\.? |-))?(?P<name>{MONTH})\b\.?"
    rf"(?(day_before)|(?: (?:the )?(?P<day_after>{_DAY}){_ORDINAL}\b)?)"
    r"(?:(?:,? |,|-| of )(?P<year>\d{4})\b)?"
    r"(?(day_before)|(?(day_after)|(?(year)|(?!))))"  # a month alone is a word
    rf"|(?P<iso_year>\d{{4}})[-/年](?P<iso_month>1[0-2]|0?[1-9])[-/月](?P<iso_day>{_DAY})日?(?:[ T]00:00:00)?"
    rf"|(?P<first>{_DAY})(?P<mark>[-/.])(?P<second>{_DAY})(?P=mark)(?P<last>\d{{4}}|(?<=/)\d\d)(?![\d/]))"
    r"|(?P<early_year>\d{1,5}) ?B\.?C(?:\.?E)?\b)",
    re.IGNORECASE,
)
TIME = re.compile(
    r"(?<![\w:.])(?:(?P<hour>2[0-4]|[01]?\d)"
    r"(?:(?::|\.(?=\d\d ?[ap]))(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?)?"
    r"(?: ?(?P<half>[ap])\.? ?m\b| o'clock|(?(minute)(?![\d:])|(?!)))"
    r"(?: (?:in the|at) (?P<part>morning|afternoon|evening))?"
    r"|(?:12(?::00)? )?(?P<named>noon|midday|midnight)\b)",
    re.IGNORECASE,
)
_LAYOUT = re.compile(r"\b(?:MM([-/.])DD\1YYYY|DD([-/.])MM\2YYYY|YYYY-MM-DD)\b", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Date:
    """A part that is not given is 0. `certain` is false for 03/04/2020, whose month may be either."""

    year: int
    month: int = 0
    day: int = 0
    certain: bool = True


def date_of(answer: str) -> Date | None:
    """The date that the answer is as a whole."""
    if not (date := DATE.fullmatch(answer)):
        return None
    if date["early_year"]:
        return Date(-int(date["early_year"]))
    if date["iso_year"]:
        return Date(int(date["iso_year"]), int(date["iso_month"]), int(date["iso_day"]))
    if date["name"]:
        year, day = date["year"], date["day_before"] or date["day_after"]
        return Date(int(year or 0), _MONTH_NUMBERS[date["name"][:3].casefold()], int(day or 0))
    first, second = int(date["first"]), int(date["second"])
    if first > 12:
        return Date(int(date["last"]), second, first)
    return Date(int(date["last"]), first, second, certain=second > 12 or first == second)


def time_of(answer: str) -> time | None:
    """The time that the answer is as a whole. With no am or pm, it is on the 24-hour clock."""
    if not (clock := TIME.fullmatch(answer)):
        return None
    if clock["named"]:
        return time(0 if clock["named"].lower() == "midnight" else 12)
    hour = int(clock["hour"])
    if half := (clock["half"] or clock["part"] or "").lower():
        hour = hour % 12 + (0 if half in ("a", "morning") else 12)
    return time(hour % 24, int(clock["minute"] or 0), int(clock["second"] or 0))


def in_layout(answer: str, question: str) -> str:
    """A full date whose month is certain, in the layout that the question asks for. Else it is unchanged."""
    date = date_of(answer)
    if not (date and date.certain and date.day and date.year > 999):
        return answer
    parts = {"YYYY": date.year, "MM": date.month, "DD": date.day}
    layout = _LAYOUT.search(question)
    return re.sub(r"\w+", lambda part: f"{parts[part[0].upper()]:02}", layout[0]) if layout else answer
