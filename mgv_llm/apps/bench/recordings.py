"""Files of recorded samples, as problems that reveal nothing but their samples."""

from dataclasses import dataclass
from pathlib import Path

from mgv_llm.backends.sample_replay import Sample
from mgv_llm.core.records.problem import Problem
from mgv_llm.data.datasets import json_lines
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_NO_ANSWER = (None, "", "None", "unextractable")
_LETTERS = str.maketrans("0123456789", "ghijklmnop")


@dataclass(frozen=True, slots=True)
class Recording:
    line: int
    gold: str
    samples: tuple[Sample, ...]

    def problem(self, *shuffle: object) -> Problem:
        """A stand-in for the missing text: of one length and with no numbers, so it holds no cue."""
        return Problem(digest(self.line, shuffle).translate(_LETTERS), self.gold, self.line)


def read_recordings(path: Path) -> list[Recording]:
    """Only `all_answers` and `gold_answer` are read: the other fields summarise samples not yet drawn."""
    recordings = []
    for line, row in json_lines(path):
        pairs = row.get("all_answers")
        if not (isinstance(pairs, list) and pairs and all(map(_is_sample, pairs))):
            raise MGVError(f"{path}, line {line}: expected 'all_answers', a list of [answer, tokens] pairs")
        if row.get("gold_answer") in (None, ""):
            raise MGVError(f"{path}, line {line}: 'gold_answer' is missing")
        samples = tuple(
            (None if answer in _NO_ANSWER else _code(answer), int(tokens)) for answer, tokens in pairs
        )
        recordings.append(Recording(line, _code(row["gold_answer"]), samples))
    if not recordings:
        raise MGVError(f"{path} holds no recordings")
    return recordings


def _is_sample(pair: object) -> bool:
    return (
        isinstance(pair, list)
        and len(pair) == 2
        and isinstance(pair[1], int | float)
        and 0 <= pair[1] < 2**40
    )


def _code(answer: object) -> str:
    """A number that stands for the text: recorded answers are already normalised, so equal text is equal."""
    return str(int(digest(str(answer).strip())[:10], 16))
