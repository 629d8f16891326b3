"""The Monitor's signals. Each reads cues off a problem before any solution is written.

Some cues and signals differ so much between models and tasks that only their place in a run counts.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mgv_llm.core.protocol.requests import Reply, Token
from mgv_llm.core.records.extensions import Scorer, user_scores
from mgv_llm.core.records.policy import EASY, HARD, Norms
from mgv_llm.core.records.task import Task

HIDDEN = "hidden:"
KNOWING = "knowing"  # the chance that the glance is right, by its sureness and the priors alone
_SENTENCE_END = re.compile(r"[.?!;]\s|[。？！]")
RANK = "sureness_rank"  # how sure a glance is beside the others, by its entropy where that is known
# Each is centred and divided by its standard deviation, or by this if that is smaller.
_LEAST_SPREADS = {
    "length": 0.2,
    "tokens": 0.2,
    "thought_tokens": 0.2,
    "token_entropy": 0.02,
    "answer_sureness": 0.2,
    RANK: 0.2,
    KNOWING: 1.0,
}
_ENOUGH_FOR_A_NORM = 8
_FURTHEST = 4.0  # standard deviations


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


def norms_of(rows: Sequence[Mapping[str, float]]) -> Norms:
    """The mean and spread of each relative value that enough of the rows have."""
    norms, ranked = {}, [*map(_with_rank, rows)]
    for name, least in _LEAST_SPREADS.items():
        values = np.array([row[name] for row in ranked if name in row])
        if len(values) >= _ENOUGH_FOR_A_NORM:
            norms[name] = round(float(values.mean()), 6), round(max(float(values.std()), least), 6)
    return norms


def relative(values: Mapping[str, float], norms: Norms) -> dict[str, float]:
    """The values, with the relative ones as distances from their norms. Those wait until there is a norm."""
    found = _with_rank(values)
    for name in _LEAST_SPREADS.keys() & found.keys():
        if norm := norms.get(name):
            found[name] = max(min((found[name] - norm[0]) / norm[1], _FURTHEST), -_FURTHEST)
        else:
            del found[name]
    return found


def _with_rank(values: Mapping[str, float]) -> dict[str, float]:
    rank = values.get("entropy_sureness", values.get("sureness"))
    return dict(values) if rank is None else {**values, RANK: rank}


def reading_of(cues: Mapping[str, float]) -> str:
    """Whether relative cues make a problem look easier than most: by the glance, or else by its length."""
    return EASY if cues.get(KNOWING, -cues.get("length", 0.0)) >= 0 else HARD
