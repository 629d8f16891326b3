"""How other languages state an answer and write a number."""

import re

_ANSWER = (
    "antwort|réponse|respuesta|resposta|risposta|antwoord|odpowiedź|ответ|відповідь|jibu|jawaban(?:nya)?|cevap"
    "|đáp án|উত্তর|उत्तर|సమాధానం|الإجابة|الجواب"
)
_FINAL = "finale?|correcte|correcta|correta|corretta|sahihi"
_IS = "lautet|ist|est|es|é|è|is|to|ni|adalah|là|হল|হলো|है|هي|هو|[-—]"

# In text that is all ASCII, one of these is part of every phrase and label below.
ASCII_STEMS = tuple(word.partition("(")[0] for word in _ANSWER.split("|") if word.isascii())

# "The answer is", which the answer follows at once.
ANSWER_PHRASE = (
    rf"\b(?:{_ANSWER})(?: (?:{_FINAL}))? (?:{_IS})(?=[ :])(?: (?:also|donc))?"
    r"(?: la(?: opción| réponse)?(?= \(?[A-Z]\b))?"
    r"|(?:答案|正确选项|正確選項)(?:应该|应)?(?:是|为|為|:|选)|(?:故|所以|因此|应|應)[选選]择?|(?:答え|正解)は、?"
    r"|(?:정답|답)은|คำตอบคือ"
)
# "Answer:", which may also open a worked solution.
ANSWER_LABEL = rf"(?:\b(?:{_ANSWER})(?: (?:{_FINAL}))?|答え?|回答|正解|정답|답변?|คำตอบ)\**+ ?:|【答案】"

_DECIMAL_COMMA_LANGUAGE = re.compile(
    r"\b(?:antwort|wie ?viele?|ergebnis|réponse|combien|quel(?:le)? est|respuesta|cu[áa]nt[oa]s?|resposta"
    r"|quant[oi]s?|risposta|antwoord|hoeveel|odpowiedź|ответ|сколько|відповідь|jawaban|berapa|cevap)\b",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:(?:\.\d{3})++|(?: \d{3})++)(?!\d|\.\d)")
# Models write 70,000 in any language, and (2,5) is a pair.
_DECIMAL_COMMA = re.compile(r"(?<![\d.,(\[])(0|\d++(?!,\d{3}(?!\d))),(\d++)(?![,.]\d)")


def with_english_numbers(reply: str, question: str) -> str:
    """The reply with 1.250,5 and 1 250,5 as 1250.5, if it or its question is in a language that writes so."""
    if not re.search(r"\d[., ]\d", reply) or not _DECIMAL_COMMA_LANGUAGE.search(
        f"{question[-300:]} {reply[-300:]}"
    ):
        return reply
    reply = _GROUPED.sub(lambda number: re.sub("[. ]", "", number[0]), reply)
    return _DECIMAL_COMMA.sub(r"\1.\2", reply)
