"""The Monitor's signals. Each reads cues off a problem before any solution is written."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from mgv_llm.core.protocol.requests import Reply, Token
from mgv_llm.core.records.extensions import Scorer, user_scores
from mgv_llm.core.records.task import Task

HIDDEN = "hidden:"
KNOWING = "knowing"  # the chance that the glance is right, by its sureness and the priors alone
_SENTENCE_END = re.compile(r"[.?!;]\s|[。？！]")


@dataclass(frozen=True, slots=True)
class Look:
    """What a signal is given: the problem, and the model's bare answer to it."""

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
    }


def familiarity(look: Look) -> dict[str, float]:
    """How similar problems went."""
    if not (recalled := look.task.recalled):
        return {}
    solved = [each.similarity for each in recalled if each.memory.solved]
    weight = sum(each.similarity**2 for each in recalled)
    return {"recalled_success": (sum(similarity**2 for similarity in solved) + 0.02) / (weight + 0.04)}


def hidden_state(look: Look) -> dict[str, float]:
    """A projection of the model's state after reading the question, where one was asked for."""
    return {f"{HIDDEN}{index}": x for index, x in enumerate(look.probe.hidden if look.probe else ())}


SIGNALS = (wording, familiarity, hidden_state)


def cues_of(look: Look, own: Mapping[str, Scorer]) -> dict[str, float]:
    """What the built-in signals and the user's `own` find."""
    found = [signal(look) for signal in SIGNALS]
    found += [user_scores("signal", name, signal, look) for name, signal in own.items()]
    return {name: round(value, 4) for cues in found for name, value in cues.items()}
