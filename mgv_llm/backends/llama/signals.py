"""One row of logits to a token and its signals, by the same rules as the torch engine's."""

import math

import numpy as np

from mgv_llm.backends.rows.draws import Draw, Picked
from mgv_llm.core.protocol.requests import TOP_K

_LEAST = -1e4  # stands in for the log of zero
_UNDERFLOW = -60.0  # `exp` is slow on what is far below this, and it adds nothing to a sum
# A million tokens this far behind the likeliest have less than a millionth of its chance.
_NEVER_DRAWN = -28.0
_SURVEYED = 4096


def pick(logits: np.ndarray, draw: Draw) -> Picked:
    """Signals come from the raw logits, whatever the draw."""
    shifted, weights, total = _weigh(logits)
    # Not `dot`, whose BLAS threads would fight llama.cpp's for the cores.
    entropy = math.log(total) - float(np.einsum("i,i", weights, shifted)) / total
    top = _likeliest(logits, TOP_K)
    token = _sample(logits, float(logits[top[0]]), draw) if draw.temperature > 0 else int(top[0])
    logprobs = np.maximum(logits[[token, *top]] - logits[top[0]] - math.log(total), _LEAST).tolist()
    return Picked(token, logprobs[0], entropy, top.tolist(), logprobs[1:])


def logprob_of(logits: np.ndarray, token: int) -> float:
    return max(float(logits[token] - logits.max()) - math.log(_weigh(logits)[2]), _LEAST)


def _weigh(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The logits less their largest, the exponentials of those, and their sum."""
    largest = logits.max()
    if not math.isfinite(largest):
        raise FloatingPointError("its logits are not numbers, so the file's weights may be damaged")
    shifted = logits - largest
    weights = np.exp(np.maximum(shifted, _UNDERFLOW, out=shifted))
    return shifted, weights, float(weights.sum())


def _likeliest(logits: np.ndarray, count: int) -> np.ndarray:
    """Best first. The best of a survey set a floor, so that few are sorted."""
    survey = logits[:: max(len(logits) // max(_SURVEYED, count), 1)]
    count = min(count, len(survey))
    above = np.flatnonzero(logits >= np.partition(survey, -count)[-count])
    return above[np.argsort(-logits[above], kind="stable")[:count]]


def _sample(logits: np.ndarray, largest: float, draw: Draw) -> int:
    heat = max(draw.temperature, 1e-4)
    floor = logits[_likeliest(logits, draw.top_k)[-1]] if draw.top_k else -math.inf
    tokens = np.flatnonzero(logits >= max(floor, largest + _NEVER_DRAWN * heat))
    weights = np.exp((logits[tokens].astype(np.float64) - largest) / heat)
    if draw.top_p < 1:
        ranked = np.sort(weights)[::-1]
        weights[weights < ranked[_reaching(ranked, draw.top_p)]] = 0.0
    return int(tokens[_reaching(weights, max(draw.uniform, 1e-9))])


def _reaching(weights: np.ndarray, share: float) -> int:
    """The first place at which the running sum reaches a share of the whole."""
    mass = weights.cumsum()
    return int(np.searchsorted(mass, share * mass[-1]))
