"""Which legacy code page a file is in, where its own words settle that.

General detectors always name a winner, and on files of a few lines it is often the wrong one.
Here a code page needs positive evidence, and without it the caller asks the user.
"""

import re

_COMMON_WORDS = {
    "cp1252": "the how many much what has does and is of if for each costs wie viele viel und der ist "
    "hat kostet combien les est une et cuántos cuántas cuánto tiene los el quantos quantas "
    "quanto tem quanti quante hoeveel het een hur många och hvor mange",
    "cp1250": "ile jest się oraz każdy kosztuje zostało ma kolik koľko má stojí celkem hány mennyi és "
    "koliko ima câte câţi",
    "cp1251": "сколько и в на у было всего если осталось стоит по из скільки колко",
    "cp1253": "και το τα έχει είναι πόσα πόσο πόσες με από",
    "cp1254": "kaç bir ve için kaçtır toplam tane vardır kaldı",
}
_COMMON_CHARACTERS = {
    "gb18030": "的一是了有个多少几共还每和在剩元小，。？",
    "cp950": "的一是了有個多少幾共還每和在剩元小，。？",
    "cp932": "のはをにがでかすまといくつ、。",
    "cp949": "이가은는을를의에다개몇까있니",
}
_WESTERN_ALPHABETS = ["àâæçéèêëîïôœùûü", "äöüßé", "áéíñóúüºª", "áàâãçéêíóôõúºª", "àèéìòù", "åäöæøé"]
_LETTERS = re.compile(r"[^\W\d_¼½¾¹²³]+")
# What other code pages look like when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"""[¤¦¨¬¯´¶¸ƒˆ˜†‡‚‹›]
      | [a-zß-ÿ][À-ÖØ-ÞŒ]
      | [À-ÖØ-öø-ÿ]{4}
      | \d[À-ÖØ-öø-ÿœ](?!me|re) | [À-ÖØ-öø-ÿœ]\d
      | [£¥¢©®§¼½¾][^\W\d] | [^\W\d][£¥¢©§¼½¾¿¡±]
      | [^\W\d]{2}[¹³] | [¹²³][a-z]{2}
      | \b(?![àéèåóÀÉÈ])[À-ÖØ-öø-ÿœŒ]\b""",
    re.VERBOSE,
)


def evident_code_page(sample: bytes) -> str | None:
    """The one code page in which the sample reads as a language, or None."""
    readings = {name: _decoded(sample, name) for name in (*_COMMON_WORDS, *_COMMON_CHARACTERS)}
    if not _looks_western(readings["cp1252"]):
        readings["cp1252"] = ""
    (second, _), (score, best) = sorted((_evidence(text, name), name) for name, text in readings.items())[-2:]
    if score >= 2 and score >= 2 * second:
        return best
    # With no telling words, `café` and `£5` are still safe: Windows-1250 makes no other words of them.
    western = readings["cp1252"]
    letters = "".join(set("".join(_LETTERS.findall(western))))
    return "cp1252" if western and _decoded(letters.encode("cp1252"), "cp1250") == letters else None


def _decoded(sample: bytes, name: str) -> str:
    try:
        return sample.decode(name)
    except UnicodeDecodeError:
        return ""


def _evidence(text: str, name: str) -> int:
    """How many of the commonest words or characters of the code page's languages the text has."""
    if name in _COMMON_WORDS:
        return len(set(_LETTERS.findall(text.lower())) & set(_COMMON_WORDS[name].split()))
    wide = [character for character in text if not character.isascii()]
    common = [character for character in wide if character in _COMMON_CHARACTERS[name]]
    # A long text in the wrong code page hits a few of them by chance.
    return len(set(common)) if len(common) >= len(wide) / 10 else 0


def _looks_western(text: str) -> bool:
    text = text.replace("\\n", " ")  # the n of a line break in JSON is not a letter
    accents = ({c for c in word if not c.isascii()} for word in set(_LETTERS.findall(text.lower())))
    return not _NOT_WESTERN.search(text) and all(
        any(letters <= set(alphabet) for alphabet in _WESTERN_ALPHABETS) for letters in accents if letters
    )
