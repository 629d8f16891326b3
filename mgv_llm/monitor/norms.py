"""Some cues and signals differ so much between models and tasks that only their place in a run counts."""

from collections.abc import Mapping, Sequence

import numpy as np

from mgv_llm.core.records.policy import EASY, HARD, Norms
from mgv_llm.monitor.cues import KNOWING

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
