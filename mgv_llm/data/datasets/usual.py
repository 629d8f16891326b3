"""The usual names of the fields of a problem. Case, padding and punctuation do not count in a name."""

import re
import unicodedata
from functools import lru_cache

# Each list is in order of preference, and spelled as `plain_name` leaves it.
QUESTIONS = (
    *("question", "problem", "questiontext", "problemtext", "problemstatement", "questionstem", "stem"),
    *("squestion", "input", "inputs", "prompt", "query", "messages", "conversations", "instruction"),
    *("问题", "题目", "問題", "frage", "aufgabe", "pregunta", "вопрос"),
    *("q", "ctx", "goal", "sentence", "text"),
)
# In the order in which they stand before the question.
CONTEXTS = (
    *("system", "systemprompt", "taskprefix", "instruction", "context", "contexts", "passage", "article"),
    *("paragraph", "paragraphs", "story", "narrative", "premise", "premises", "theory", "pretext"),
    *("tabletitle", "tablecaption", "table", "posttext", "body"),
)
# Fields that hold a position among the options, never an option's text.
POSITIONS = ("answerindex", "answeridx", "correctindex", "goldindex", "correctanswernum", "cop", "label")
# Fields that often hold working or tags, and so are gold only when no other is.
WORKED = ("solution", "output", "expectedoutput", "completion", "labels")
ANSWERS = (
    *("gold", "goldanswer", "groundtruth", "gt", "gtanswer", "correctanswer", "bestanswer", "finalanswer"),
    *("expectedanswer", "referenceanswer", "answernumber", "answer", "shortanswer", "answerkey", "target"),
    *("ideal", "correct", "correctoption", "expected", "finaldecision"),
    *("答案", "antwort", "lösung", "réponse", "respuesta", "ответ"),
    *("answers", "goldenanswers", "goldanswers", "correctanswers", "possibleanswers", "targets"),
    *("answersspans", "lsolutions", "ans", "rightanswer", "trueanswer", "goldlabel", *POSITIONS, *WORKED),
)
# In a text, these separate their answers with ; or |.
LISTED_ALIASES = (
    *("aliases", "answeraliases", "correctanswers", "acceptableanswers", "validatedanswers", "reftext"),
)
ALIASES = (*LISTED_ALIASES, "answers")
# Fields that list all the labels that an answer may be.
CLASSES = (
    *("classes", "allclasses", "classnames", "classlabels", "labelnames", "labelset", "labelspace"),
    *("labellist", "labeloptions", "candidatelabels", "possiblelabels", "allowedlabels"),
)
CODE = ("code", "sourcecode", "program", "function", "snippet")
IDS = ("id", "idx", "uid", "uuid", "uniqueid", "qid", "questionid", "queryid", "problemid", "taskid", "index")
OPTIONS = ("options", "choices", "answerchoices", "answeroptions", "endings", "multiplechoicetargets", "选项")
# Options with a score each.
SCORES = ("targetscores", "mc1targets", "mc0targets", "mc2targets")
# Objects that hold the fields of a problem one level down.
WRAPPERS = ("rewardmodel", "qa", "doc", "data", "verificationinfo", "extrainfo", "metadata", "meta", "info")
VERDICTS = ({"yes", "no"}, {"true", "false"})
KNOWN = frozenset((*QUESTIONS, *CONTEXTS, *ANSWERS, *IDS, *OPTIONS, *SCORES))


@lru_cache(maxsize=256)
def plain_name(name: str) -> str:
    """A field's name without its case, padding and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name[:200]).casefold()) or name.strip()


@lru_cache(maxsize=256)
def plain_path(path: str) -> str:
    """The same for a field inside an object, as `qa.question` is, with its dots kept."""
    return ".".join(filter(None, map(plain_name, path.split("."))))


def is_id(name: str) -> bool:
    return plain_name(name) in IDS
