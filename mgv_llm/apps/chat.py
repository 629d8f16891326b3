"""Tells a problem, which has a short answer that can be checked, from a chat message, which has none.

It reads the wording alone, so it costs no model call. A question is a problem unless its wording says
otherwise, since a problem that is taken for chat goes unchecked. The patterns are matched in lower case.
"""

import re

from mgv_llm.answers import choices_in, numbers_in
from mgv_llm.answers.text import ends_of

_MATERIAL = re.compile(r'```.*?(?:```|\Z)|<(\w{1,30})>.*?</\1>|""".*?"""|"[^"\n]*"|“[^”\n]*”', re.DOTALL)
_BREAK = re.compile(r"(?<=[.?!:;])[\"”')]?\s+|\n|(?<=[。？！])|(?<=[$)]\.)(?=[a-z])")
_COURTESY = re.compile(
    r"^[#*>•¿¡ -]*(?:(?:hi|hello|hey|thanks|ok|so|now|and|but|then|please|just|(?:can|could|would|will) you"
    r"|do you know|i(?:'d| would) like (?:you )?to|help me|your task is to"
    r"|(?:tell me|know)(?= (?:wh|how|if)))[,!]? )*"
)
# A message that says how its answer is marked, or that has answered examples, is a test.
_MARKING = re.compile(
    r"\\boxed|\bfinal answer\b|\banswer ?: ?[$<\[{(]|[\"'`]answer ?:|<answer>|^#### |\bthe answer is\b"
    r"|^(?:options|choices): *\n|\b(?:yes ?(?:or|/) ?no|true ?(?:or|/) ?false)\b"
    r"|^(?:a|answer): ?\S+\n+(?:q|question)|\b(?:answer|reply|respond) (?:with|in) (?:only |just )?"
    r"(?:one|an?|the) (?:single )?(?:word|number|letter)",
    re.MULTILINE,
)
# An order to write or rework a text stands, whatever else the message holds.
_REWORK = r"(?:translate|summari[sz]e|rewrite|paraphrase|proofread)\b"
_NOT_THE_WORKING = (
    r"(?!.*\b(?:(?:your|the) (?:problem|question|reasoning|steps|method|working|answer)|as an?|units?)\b)"
)
_WRITE = re.compile(
    rf"{_NOT_THE_WORKING}(?:{_REWORK}|(?:fix|debug|implement|brainstorm|prove|plan|teach|recommend)\b"
    r"|(?:write|compose|draft|create|generate|make(?! [\d$])|come up with|code)(?: me)? "
    r"(?!the |down |out |all |[\d.]+ in|\W)|convert (?:this|my) (?:code|script)|discuss\W*$"
    r"|escr[ie]|[ée]cri[sv]|schreib|scrivi|напиши|请?(?:写一|翻译|总结))"
)
_STANDING_ORDER = re.compile(rf"(?:^|[.!] |\byou |\bto ){_REWORK}{_NOT_THE_WORKING}|\btranslator\b")
# These ask for an explanation, a definition or advice.
_EXPLAIN = re.compile(
    r"(?:why|explain|describe|compare|(?:write|compose) an?(?! .* as )|tell me (?:about|some|an?)"
    r"|how(?:'s| to| come| (?:do|can|should) (?:i|we|you))|what (?:should|can|could) (?:i|we)"
    r"|(?:list|name|give me) (?:some|an?|\d+|two|three|four|five|ten) [a-z]+|what does this code"
    r"|(?!the )(?:\w+ ){0,3}(?:tips|advice|ideas) (?:for|on|to)"
    r"|what(?:'s| is| are) (?:some|wrong|(?:an? )?good|\d+ things)|.*(?:为什么|怎么|如何|consejos)\w*"
    r"|por qué|pourquoi|warum|perché|почему|cómo|comment|come va|wie geht|hoe gaat|как)\b"
)
# So do these, unless the message has figures to work with. The last line is a term alone: "What is a monad?"
_CONSULT = re.compile(
    r".*\b(?:(?:should|can|could) (?:i|we)|is (?:it|that) (?:worth|normal|safe|ok)|doing wrong"
    r"|there an? \w+ way|(?:better|best) (?:for|to|way))\b|(?!which|.*how many|if)(?:[\w']+ ){1,5}your?\b"
    r"|how (?:is|are|was|were|do|does|did|can|would)\b(?!.* related to)"
    r"|what(?:'s| is| are| was| were) the (?:\w+ )?(?:differences? between|meaning|purpose|theory|history"
    r"|effect|weather|(?:benefit|advantage|pro|risk|cause|symptom|step|theme|consequence)s)\b"
    r"|what (?:cause[sd]|makes|helps|happen\w+|would happen|if|time is it|does .{1,60} (?:mean|do)\W*$)"
    r"|who (?:is|was)(?! (?:the|an?|in|on|at) )(?: [a-z.-]+){2,3}\?$|what(?:'?s| is| are)(?: an?)?"
    r"(?: (?!(?:the|of|in|too|left|next|called|\w+est)\b)[a-z-]{2,}){1,3}(?: and how .*)?\??$"
)
_SHORT_ANSWER = re.compile(
    r"(?:solve|calculate|compute|evaluate|simplify|find|determine|work out|count|sort|order|arrange|rank"
    r"|convert|express|factor|round|multiply|divide|reverse|spell|unscramble|decipher|take the|classify"
    r"|identify|choose|select|name|complete|close the|put|(?:give|tell)(?: me)? the|(?:re)?write|capital of"
    r"|odd one out|(?:(?:in|on|at|by|to|for|of) )?(?:whats?|which|whom?|whose|(?:where|when|how) \w+))\b"
    r"|(?:is|are|was|were|do|does|did|can|could|will|would|should|has|have)\b.*\?$"
)
# A formula, or a gap that is left to fill.
_MATHEMATICS = re.compile(
    r"[\d)] ?[+*×÷^=<>] ?[-\d(a-z]|[\d)] [-/x] [-\d(]|\b[a-z] ?[=^] ?-?\d|\\[a-z]{2,}|[√∫∑]|\d ?% of|\w\(\d"
    r"|\d (?:plus|minus|times|divided)\b(?! a )|\b(?:sum|product|root|average|lcm|gcd) of\b.{0,30}\d|\d/\d"
    r"|\b(?:true|false) (?:and|or) |\bnot (?:not|\() ?(?:not|true|false)\b"
    r"|(?:\b(?:is|are|was)|=|->|\.\.\.) ?:?\Z|\bis to \w+ as\b"
)
_PERSONAL = re.compile(r"\b(?:i|my|me|we|our|you|your)\b")
_SOURCE = re.compile(r"(?m)```|^[ \t]*(?:def|class|import|function|#include) |^traceback|\werror: ")
_NO_REQUEST = re.compile(r"\n(?:a|answer|solution):.{0,40}\s*\Z|\b(?:explain|show) (?:your \w+\.?|why\.)")


def is_open_ended(message: str, instructions: str = "") -> bool:
    """Whether the message is talk, or asks for a text, advice or an explanation."""
    whole = ends_of(message).replace("’", "'")
    own_words = _MATERIAL.sub("…", whole)
    if any(map(_WRITE.match, _sentences(own_words.lower()))) and not _is_a_test(own_words):
        return True
    if _is_a_test(whole):
        return False
    if _STANDING_ORDER.search(ends_of(instructions).lower()):
        return True
    text = _NO_REQUEST.sub("", whole.lower()).strip()
    has_figures = len(numbers_in(text)) >= 2
    verdicts = {_has_short_answer(sentence, has_figures) for sentence in _sentences(text)} - {None}
    if verdicts or _SOURCE.search(text):
        return True not in verdicts
    if _MATHEMATICS.search(text):
        return False
    # Nothing is asked in words that are known here. A question mark or figures suggest a problem.
    if text.endswith(("?", "？", "؟")):
        return not has_figures and bool(_PERSONAL.search(text))
    return not has_figures or bool(_PERSONAL.search(text))


def _has_short_answer(sentence: str, has_figures: bool) -> bool | None:
    """None if the sentence asks nothing."""
    if has_figures and re.search(r"\bhow (?:many|much)\b", sentence):
        return True
    clauses = [sentence, *(_COURTESY.sub("", each) for each in re.split(", | [-–—] ", sentence)[1:])]
    asks = sentence.endswith("?") or any(map(_SHORT_ANSWER.match, clauses))
    if any(map(_EXPLAIN.match, clauses)) or (asks and not has_figures and any(map(_CONSULT.match, clauses))):
        is_task = re.search(r"\b(?:solve|calculate|compute|find)\b", sentence)
        return bool(is_task and _MATHEMATICS.search(sentence))
    return any(map(_SHORT_ANSWER.match, clauses)) or None


def _is_a_test(text: str) -> bool:
    is_dilemma = re.search(r"\bshould I (?:pick|choose|take)\b", text, re.IGNORECASE)
    return bool(_MARKING.search(text.lower()) or (choices_in(text) and not is_dilemma))


def _sentences(text: str) -> list[str]:
    """The sentences, without bullets and without the courtesies that they start with."""
    pieces = (" ".join(piece.split()) for piece in _BREAK.split(text))
    return [_COURTESY.sub("", piece) or piece for piece in pieces if piece]
