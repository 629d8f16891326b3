"""An answer that somebody else gave, weighed as one more witness. The model never sees it."""

import numpy as np

from mgv_llm.answers import AnswerForm, read_answer
from mgv_llm.core.rational.agreement import Dependence
from mgv_llm.core.rational.lookahead import Belief, Witness, after_report
from mgv_llm.core.rational.regression import logit

_BARE_WORDS = 8
_WEIGHT_OF_PRIOR = 20  # proposals


def answer_proposed(text: str, question: str, form: AnswerForm | None) -> str | None:
    """The answer in a proposal, which may be bare or a whole worked reply."""
    found = read_answer(text, question, form)
    if found.marked or len(text.split()) > _BARE_WORDS:
        return found.answer
    return read_answer(f"The answer is {text.strip()}", question, form).answer or found.answer


def chance_of_proposal(belief: Belief, place: int | None, skill: float, dependence: Dependence) -> float:
    """P(it is right), where it agrees with the candidate at `place`, or with none.

    `skill` is the share of such proposals that are right. It may repeat a mistake as another method would.
    """
    knows = dependence.knows(np.array([logit(skill)]))[0]
    after = after_report(belief, Witness(knows, dependence.echoes[1], 0.0), place)
    return float(after.joint[len(belief.votes) if place is None else place].sum())


class Proposer:
    """How often the proposals of one set seem to be right, judged by those that have been checked."""

    def __init__(self, usual: float) -> None:
        self._right, self._count = usual * _WEIGHT_OF_PRIOR, _WEIGHT_OF_PRIOR

    @property
    def skill(self) -> float:
        return self._right / self._count

    def observe(self, chance: float) -> None:
        self._right, self._count = self._right + chance, self._count + 1
