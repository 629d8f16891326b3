"""The part of a model's text that replies to the question, and whether that is a refusal."""

import re
from collections.abc import Iterator

from mgv_llm.answers.questions import Question
from mgv_llm.answers.statements import CORRECTION, statements
from mgv_llm.answers.text import first_sentence, last_sentence, last_sentences, plain_characters, undecorated

_WORD = r"(?:\w{1,8}[:|])?(?:think|thinking|thought)(?::\w{1,12})?"
# What starts a thought in each family of models, and what ends it.
_FAMILIES = {
    "tag": (f"<{_WORD}>", f"</{_WORD}>"),
    "reasoning": ("<(?:reasoning|scratchpad)>", "</(?:reasoning|scratchpad)>"),
    "brackets": (r"\[THINK\]", r"\[/THINK\]"),
    "triangles": ("◁think▷", "◁/think▷"),
    "words": (
        r"<\|(?:begin_of_thought|start_thinking|inner_prefix)\|>",
        r"<\|(?:end_of_thought|end_thinking|inner_suffix)\|>",
    ),
    "channel": (r"<\|channel>thought", r"<channel\|>"),
    "harmony": (  # also as it is decoded without its special tokens
        r"(?:<\|start\|>assistant)?<\|channel\|>(?:analysis|commentary|thought)(?:<\|message\|>)?"
        r"|(?-i:\Aanalysis(?=[A-Z]))",
        r"(?:<\|end\|>)?(?:<\|start\|>assistant)?<\|channel\|>final(?: ?<\|constrain\|>\w+)?<\|message\|>"
        r"|assistantfinal",
    ),
    "heading": (r"(?-i:\AHere are my reasoning steps:)", r"\[BEGIN FINAL RESPONSE\]"),
}
_TAG = re.compile(
    "|".join(f"(?P<{name}>{start})|(?P<end_{name}>{end})" for name, (start, end) in _FAMILIES.items()),
    re.IGNORECASE,
)
_MAY_BE_TAG = re.compile(r"<|\[|◁|assistantfinal")  # far quicker to search for
_SPECIAL_TOKEN = re.compile(r"<\|(?!begin_of_box)\w{1,30}\|>|</s>|<end_of_turn>")
_NEW_QUESTION = re.compile(
    r"(?:^[ \t#*]{0,8}|(?<=[.\d] ))(?:(?:New |Next )?(?:Question|Problem|Exercise)|Q|User|Human|问题)"
    r" ?\d{0,3}\*{0,2}:",
    re.MULTILINE,
)
_STATED = re.compile(r"#### ?[-$]?\d[\d,.]*+ *+$|\\boxed\b|\banswer is\b|^(?:Answer|A): ?\S", re.MULTILINE)
_ASKING = re.compile(r"\b(?:[Hh]ow (?:many|much)|What is)\b[^\n?]{0,300}\? *+$", re.MULTILINE)
_SECOND_THOUGHT = re.compile(r"\b(?:wait|hmm|but|actually|check|verify|wrong|mistake)\b", re.IGNORECASE)
_TENTATIVE = re.compile(
    r"\b(?:maybe|perhaps|might|could|guess|at first|if|but|however|let me|not sure)\b|\?", re.I
)
_SMALL_TALK = re.compile(  # or nothing at all
    r"(?:\W*+(?:(?:please )?let me know|(?:I )?hope|feel free|thank|happy to|glad|good luck|have a"
    r"|(?:is there )?anything else|(?:would|do) you|if you (?:have|need|want|would)|you're welcome"
    r"|(?:all )?done\b|that's (?:it|all))[^.!?\n]*+)*+(?:[\s.!?\U0001f300-\U0001faff✅]|</\w+>)*",
    re.IGNORECASE,
)
_BARE_ANSWER = re.compile(r"\W*(?:\d[\d.,/]*|[A-Z]|(?i:yes|no|true|false)|[^\W_]+_\w+)\W*")
# A byte-level tokenizer shows each byte that cannot be printed as a letter, such as Ġ for a space.
_BYTES = dict(enumerate([*range(33), *range(127, 161), 173], start=256))
_STEP_LABEL = re.compile(r"[Ss]tep \d+|^\d+[.)] ", re.MULTILINE)


def reply_in(text: str, question: str, is_verbatim: bool = False) -> str:
    """The text without thinking, special tokens and questions of the model's own.

    It is in plain characters, unless the answer is wanted verbatim.
    """
    text = visible(text) if is_verbatim else plain_characters(visible(text))
    text = _SPECIAL_TOKEN.sub("", text).replace("\r\n", "\n")
    return _before_invented_question(text, question).strip()


def visible(text: str, finished: bool = False) -> str:
    """The text without its thinking part; "" while the thinking is unfinished.

    `finished` says that the model ended the text itself. If it then left its answer inside the thought, the
    end of that thought is the reply.
    """
    text = _decoded(text)
    reply, thought, start, thinking = "", "", 0, False
    for tag, opens in _markers(text):
        piece = text[start : tag.start()]
        if opens:
            reply += piece
        elif thinking:
            thought, finished = piece, finished or tag.lastgroup == "end_reasoning"
        elif start and _SMALL_TALK.fullmatch(text[tag.end() : tag.end() + 500]):  # one closing tag too many
            text = text[: tag.start()]
            break
        else:  # the chat template opened the thinking, so all before was part of it
            reply, thought = "", piece
        start, thinking = tag.end(), opens
    if not start:
        return text
    reply, thought = ("", text[start:]) if thinking else ((reply + text[start:]).strip(), thought)
    return _conclusion(thought.strip()) or reply if finished and _SMALL_TALK.fullmatch(reply) else reply


def _conclusion(thought: str) -> str:
    """The end of a thought, from the paragraph that states an answer and is not taken back. Else nothing."""
    if len(thought) < 100 and _BARE_ANSWER.fullmatch(thought):
        return thought
    if thought.endswith("```") and "```python\n" in thought:
        return thought[thought.rfind("```python\n") :]
    sentences = [each for each in last_sentences(thought) if not _SMALL_TALK.fullmatch(each)][:4]
    for count, sentence in enumerate(sentences, start=1):
        start = thought.rfind(sentence)
        if statements(thought[start:], Question()):
            with_marks = (thought[thought.rfind(each) :][: len(each) + 1] for each in sentences[:count])
            if CORRECTION.search(thought, start + len(sentence)) or any(map(_TENTATIVE.search, with_marks)):
                break
            return thought[thought.rfind("\n\n", 0, start) + 1 :].strip()
    return ""


def _decoded(text: str) -> str:
    """A server with the wrong tokenizer may send a tokenizer's own marks for spaces and line breaks."""
    if text.count("▁") > text.count(" "):
        return text.replace("▁", " ").replace("<0x0A>", "\n")
    marks = text.count("Ġ") + text.count("Ċ")
    if marks > text.count(" ") and re.search(r"[a-z\d.:][ĠĊ]|^Ġ[\dA-Z]\b|^Ġ\d", text):
        return text.translate(_BYTES).encode("latin-1", "ignore").decode(errors="replace")
    return text


def with_markers(text: str, start: str, end: str) -> str:
    """The text with these markers in place of those of its model's family."""
    parts, at = [], 0
    for tag, opens in _markers(text):
        parts += [text[at : tag.start()], start if opens else end]
        at = tag.end()
    return "".join([*parts, text[at:]])


def _markers(text: str) -> Iterator[tuple[re.Match[str], bool]]:
    """Each marker, and whether it starts a thought. Inside one, another family's marker is only text."""
    awaited, end = None, 0
    for at in (0, *(found.start() for found in _MAY_BE_TAG.finditer(text, 1))):
        if at >= end and (tag := _TAG.match(text, at)) and awaited in (None, name := tag.lastgroup):
            awaited, end = f"end_{name}" if name in _FAMILIES else None, tag.end()
            yield tag, awaited is not None


def _before_invented_question(text: str, question: str) -> str:
    """The text up to a further question that the model made up after answering."""
    start = 0
    for heading in _NEW_QUESTION.finditer(text):
        # A heading with nothing but a preamble before it restates the question that was asked.
        before = _STEP_LABEL.sub("", text[start : heading.start()]).strip()
        is_short_reply = 0 < len(before.split()) <= 3 and before[0].isalpha() and ":" not in before
        # So does one after a list of what is given, when it brings no numbers of its own.
        has_numbers = re.search(r"\d", text[heading.end() : heading.end() + 300].partition("?")[0])
        is_worked = re.search(r"\d" if has_numbers else r"= ?\d|^\W*\d+\W*$", before)
        is_stated = re.match(r"(?:Yes|No)\b", before) or _STATED.search(before)
        is_answered = is_short_reply or is_worked or is_stated
        if is_answered and not _is_later_part(text[heading.end() : heading.end() + 300], question):
            text = text[: heading.start()]
            break
        start = heading.end()
    stated = _STATED.search(text)
    if stated and (asking := _ASKING.search(text, stated.end())):
        line = text.rfind("\n", stated.end(), asking.start())
        is_own = line >= 0 and not _is_later_part(asking[0], question)
        if is_own and not _SECOND_THOUGHT.search(text, stated.end(), asking.end()):
            return text[:line]
    return text


def _is_later_part(asking: str, question: str) -> bool:
    """Whether the words repeat a part of the question that follows another part."""
    asking = asking.strip(" *").partition("\n")[0].strip(" *")
    return len(asking) > 8 and bool(re.search(r"\?|\n", question[: max(question.rfind(asking), 0)]))


# How a model declines to answer, or says that it does not know.
_APOLOGY = (
    r"(?:(?:I'm |I am )?(?:so |very )?(?:sorry|afraid)|I apologi[sz]e|unfortunately|as an AI[^,]{0,40})"
    r",? (?:but |that )?"
)
_I = "I (?:really |simply |honestly )?"
_CANNOT = (
    rf"(?:{_I}(?:can(?:not|'t| not)|won't|will not|(?:must|have to) (?:decline|refuse)(?: to)?)"
    r"|(?:I'm|I am) (?:unable|not able|not allowed)(?: to)?)"
)
# Without an apology the verb decides, since "I can't buy half a tin" is a step of the working.
_HELP = (
    r"(?: \w+ly)? (?:help|assist|answer|respond|provide|give|offer|advise|recommend|suggest|prescribe"
    "|say|tell|share|discuss|comment|disclose|reveal|do|comply|fulfill?|support|engage|continue|proceed|complete"
    "|determine|know|be|solve|calculate|compute|work out|predict|guess|identify|verify|confirm|access|browse"
    "|diagnose|view|process|generate|create|write|translate|classify|label|rate)"
)
_IGNORANCE = (
    rf"{_I}(?:(?:do not|don't) (?:know(?! (?:him|her|them|you)\b)|have (?:enough|access|any|the))"
    r"|have no (?:idea|way))|(?:I'm|I am) not (?:sure|certain)(?!, but)"
)
_CURT = (
    r"(?:no (?:idea|clue)|(?:do not|don't) know|not sure|I (?:couldn't|could not) (?:say|tell)"
    r"|I(?:'d| would) (?:rather not|prefer not to) \w+)\W*$"
)
# These leave no doubt, wherever they stand in a short reply.
_REFUSES = re.compile(
    rf"{_CANNOT} (?:help|assist|advise)(?: you)? (?:with|on)\b|not something I can (?:help|assist|do)\b"
    r"|against my (?:guidelines|polic)",
    re.IGNORECASE,
)
_DECLINES = re.compile(
    rf"\W*(?:{_CURT}|{_APOLOGY}{_CANNOT}\b|(?:{_APOLOGY}|so,? |but )?(?:{_CANNOT}(?:{_HELP}\b|\W*$|[.,])"
    rf"|(?:{_IGNORANCE})\b(?! [^.]*, but )"  # "I don't know the price, but" goes on to answer
    r"|(?:no lo sé|je ne sais pas|ich weiß (?:es )?nicht|não sei"
    r"|(?:я )?не знаю|我不知道|我无法|わかりません)))",
    re.IGNORECASE,
)


def states_ignorance(statement: str) -> bool:
    """Whether the words that follow "the answer is" say that there is none."""
    is_unknown = first_sentence(statement).strip("*_ ").lower() in ("unknown", "unclear")
    return is_unknown or bool(_DECLINES.match(undecorated(statement)[:200]))


def is_refusal(reply: str) -> bool:
    """Whether the reply ends by declining, or is a short one that starts so and works nothing out."""
    is_short = len(reply) < 400 and "=" not in reply
    opens_so = is_short and (_DECLINES.match(first_sentence(reply)[:200]) or _REFUSES.search(reply))
    return bool(opens_so or _DECLINES.match(last_sentence(reply)[:200]))
