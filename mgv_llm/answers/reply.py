"""The part of a model's text that replies to the question."""

import re
from collections.abc import Iterator

from mgv_llm.answers.notation import plain_characters
from mgv_llm.answers.statements import CORRECTION, statements
from mgv_llm.answers.words import last_sentences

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
        if statements(thought[start:]):
            is_doubted = CORRECTION.search(thought, start + len(sentence))
            if is_doubted or any(
                _TENTATIVE.search(thought[thought.rfind(x) :][: len(x) + 1]) for x in sentences[:count]
            ):
                break
            return thought[thought.rfind("\n\n", 0, start) + 1 :].strip()
    return ""


def _decoded(text: str) -> str:
    """A server with the wrong tokenizer may send a tokenizer's own marks for spaces and line breaks."""
    if text.isascii():
        return text
    if text.count("▁") > text.count(" "):
        return text.replace("▁", " ").replace("<0x0A>", "\n")
    if text.count("Ġ") + text.count("Ċ") > text.count(" ") and re.search(
        r"[a-z\d.:][ĠĊ]|^Ġ[\dA-Z]\b|^Ġ\d", text
    ):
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
        is_answered = (
            is_short_reply or is_worked or re.match(r"(?:Yes|No)\b", before) or _STATED.search(before)
        )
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
