"""A random audit that bounds how many unchecked answers differ from a reference.

The answers are walked from the surest to the least sure, and each is checked at random. Every difference that
is found moves the walk on to the next rate. When the rates run out, all that are left are checked.

Whatever the reference would say is fixed before the walk, and only the draws are random. So each differing
answer is found with the current rate p, wherever it stands. The number that slip by between one find and the
next is therefore at most a geometric variable G, with P(G = j) = p (1 − p)^j, and these are independent. With
r rates, the bound fails only if the sum of r such variables exceeds the allowance.
"""

import math
from collections.abc import Sequence

import numpy as np

_FIRST_FINDS = 7  # the first rate would find about this many differences, if the whole allowance were used
_GROWTH, _MOST_GROWTH = 1.5, 4.0
_HIGHEST_RATE = 0.5  # an audit of more than half would save next to nothing


def allowance(answers: int, match: float) -> int:
    """How many of so many answers may differ."""
    return answers - math.ceil(answers * match - 1e-9)


def audit_rates(allowed: int, risk: float) -> list[float]:
    """As many rising rates as can be used while more than `allowed` differences slip by with at most `risk`.

    The distribution of that sum is worked out exactly.
    """
    from scipy.signal import lfilter  # it takes most of a second to import

    first, rates = _FIRST_FINDS / (allowed + 1), list[float]()
    within = np.zeros(allowed + 1)  # P(exactly so many have slipped by)
    within[0] = 1.0
    while True:
        rate = min(first * min(_GROWTH ** min(len(rates), 10), _MOST_GROWTH), _HIGHEST_RATE)
        within = lfilter([rate], [1, rate - 1], within)
        if 1 - within.sum() > risk:
            return rates
        rates.append(rate)


def to_check(draws: Sequence[float], differs: Sequence[bool | None], rates: Sequence[float]) -> list[int]:
    """The places that must be checked next. The audit is over when there are none.

    The answers are in the order of the walk. Each has a uniform draw, and `differs` is None until it is
    checked. The rates only rise, so whatever is asked for now is needed however those checks come out.
    """
    found, wanted = 0, []
    for place, (draw, verdict) in enumerate(zip(draws, differs, strict=True)):
        if found >= len(rates) or draw < rates[found]:
            if verdict is None:
                wanted.append(place)
            found += bool(verdict)
    return wanted
