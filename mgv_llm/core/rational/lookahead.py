"""The value of computation: what one more witness is worth, under the model of `agreement.py`.

A value is the chance of ending with the right answer, less what the witnesses on the way to it cost.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, slots=True)
class Witness:
    """A witness that could be asked next."""

    knows: np.ndarray  # by ease: P(it knows the truth)
    echo: float  # the weight with which it repeats each earlier report, where answering afresh has 1
    cost: float  # as a chance of being right


@dataclass(frozen=True, slots=True)
class Belief:
    """What the reports so far say. The last row of `joint` is for the case that no candidate is true."""

    joint: np.ndarray  # [candidate, ease]; it sums to the chance of having got here
    votes: tuple[int, ...]  # for each candidate
    guess: float  # the chance that a witness who does not know gives any one answer

    @property
    def leader(self) -> float:
        return max(map(sum, self.joint[:-1].tolist()), default=0.0)  # numpy is slower on so few numbers


def value_of_last(belief: Belief, witness: Witness) -> float:
    """The value of asking this witness, and then giving the likeliest answer."""
    return sum(each.leader for each in outcomes(belief, witness)) - witness.cost * float(belief.joint.sum())


def value_of_next(
    belief: Belief,
    cheap: Sequence[Witness],
    dear: Witness,
    corrected: Callable[[Belief], Belief] = lambda x: x,
) -> float:
    """The value of asking the first cheap witness, and then stopping, going on or asking the costly one.

    Beliefs that are `corrected` need not average out to the present one. So each is only asked how much
    better one could then do than to keep the present answer.
    """
    now = corrected(belief)
    kept = int(now.joint[:-1].sum(1).argmax()) if belief.votes else None

    def gain(before: Belief, witnesses: Sequence[Witness]) -> float:
        total = -witnesses[0].cost * float(before.joint.sum())
        for after in outcomes(before, witnesses[0]):
            judged, further = corrected(after), gain(after, witnesses[1:]) if witnesses[1:] else 0.0
            keeping = 0.0 if kept is None else float(judged.joint[kept].sum())
            total += max(max(judged.leader, value_of_last(judged, dear)) - keeping, further)
        return total

    return now.leader + gain(belief, cheap)


def after_report(belief: Belief, witness: Witness, place: int | None) -> Belief:
    """Once the witness has given the candidate at `place`, or with None a new one."""
    if place is None:  # even where the options were thought to be used up
        belief = replace(belief, guess=min(belief.guess, 1 / (len(belief.votes) + 1)))
    after = list(outcomes(belief, witness))[len(belief.votes) if place is None else place]
    return replace(after, joint=after.joint / after.joint.sum())


def outcomes(belief: Belief, witness: Witness) -> Iterator[Belief]:
    """The belief after the witness has given each of the candidates, and after it has given a new one."""
    joint, votes, guess, knows = belief.joint, belief.votes, belief.guess, witness.knows
    pull = witness.echo / max(sum(votes), 1) ** 0.5
    share = joint / (1 + pull * sum(votes))
    for at, count in enumerate(votes):
        after = share * (pull * count + (1 - knows) * guess)
        after[at] += share[at] * knows
        yield Belief(after, (*votes[:at], count + 1, *votes[at + 1 :]), guess)
    if (unseen := 1 - guess * len(votes)) > 1e-9:
        after = share * (1 - knows) * unseen
        is_true = share[-1] * (knows + (1 - knows) * guess)
        rest = share[-1] * (1 - knows) * max(unseen - guess, 0.0)
        yield Belief(np.vstack([after[:-1], is_true, rest]), (*votes, 1), guess)
