"""The Monitor's signals. Each reads cues off a problem before any solution is written."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean

from mgv_llm.backends.protocol.requests import Reply, Token
from mgv_llm.records.extensions import Scorer, user_scores
from mgv_llm.records.task import Task

HIDDEN = "hidden:"
_SENTENCE_END = re.compile(r"[.?!;]\s|[。？！]")

# The log-odds of knowing the answer that a unit of each cue adds, and the value at which it adds nothing.
CUE_PRIOR = {
    "entropy": (-0.2, 0.7),
    "surprisal": (-0.2, 2.6),
    "length": (-0.6, 3.8),
    "numbers": (-0.9, 1.5),
    "recalled_success": (2.0, 0.5),
}


@dataclass(frozen=True, slots=True)
class Look:
    """What a signal is given: the problem, and the first few tokens of a solution."""

    task: Task
    probe: Reply | None = None

    @property
    def question(self) -> str:
        return self.task.question

    @property
    def tokens(self) -> tuple[Token, ...]:
        """Empty where the backend gives no token signals."""
        return self.probe.tokens if self.probe else ()


def wording(look: Look) -> dict[str, float]:
    """How long and how numerical the question is."""
    task = look.task
    return {
        "length": math.log(1 + len(task.question) / 5),
        "sentences": math.log(1 + len(_SENTENCE_END.findall(task.question.strip()))),
        "numbers": math.log1p(len(task.numbers)),
        "fractions": float(any(number.denominator != 1 for number in task.numbers)),
        "digits": math.log(1 + math.log10(1 + int(max(map(abs, task.numbers), default=0)))),
        "choice": float(task.kind in ("choice", "yes_no")),
    }


def familiarity(look: Look) -> dict[str, float]:
    """How similar problems went."""
    if not (recalled := look.task.recalled):
        return {}
    solved = [each.similarity for each in recalled if each.memory.solved]
    weight = sum(each.similarity**2 for each in recalled)
    return {
        "familiarity": recalled[0].similarity,
        "recalled_success": (sum(similarity**2 for similarity in solved) + 0.02) / (weight + 0.04),
        "nearest_solved": max(solved, default=0.0),
    }


def prompt_reading(look: Look) -> dict[str, float]:
    """What the model's pass over the question shows."""
    if not look.probe:
        return {}
    cues = {f"{HIDDEN}{index}": value for index, value in enumerate(look.probe.hidden)}
    return cues | ({"surprisal": -fmean(look.probe.scored)} if look.probe.scored else {})


def first_tokens(look: Look) -> dict[str, float]:
    """How surely the model starts."""
    if not (tokens := look.tokens):
        return {}
    return {
        "first_entropy": tokens[0].entropy,
        "entropy": fmean(token.entropy for token in tokens),
        "peak_entropy": max(token.entropy for token in tokens),
        "top": fmean(token.top for token in tokens),
        "margin": fmean(token.margin for token in tokens),
    }


SIGNALS = (wording, familiarity, prompt_reading, first_tokens)


def cues_of(look: Look, own: Mapping[str, Scorer]) -> dict[str, float]:
    """What the built-in signals and the user's `own` find."""
    found = [signal(look) for signal in SIGNALS]
    found += [user_scores("signal", name, signal, look) for name, signal in own.items()]
    return {name: round(value, 4) for cues in found for name, value in cues.items()}
