import math
from collections import Counter

import numpy as np
import pytest
from scipy.special import log_softmax
from scipy.stats import entropy

from mgv_llm.backends.llama.signals import logprob_of, pick
from mgv_llm.backends.rows.draws import Draw


def test_signals_over_a_large_vocabulary_are_exact():
    logits = np.random.default_rng(0).normal(0, 3, 150_000).astype(np.float32)
    logits[::7] = -np.inf
    logprobs = log_softmax(logits.astype(float))
    best = np.argsort(-logprobs)[:20]
    picked = pick(logits, Draw(temperature=2.0, uniform=0.3))
    assert picked.top_ids == best.tolist()
    assert picked.top_logprobs == pytest.approx(logprobs[best], abs=1e-4)
    assert picked.logprob == pytest.approx(logprobs[picked.token], abs=1e-4)
    assert picked.entropy == pytest.approx(entropy(np.exp(logprobs)), abs=1e-3)
    assert (logprob_of(logits, 1), logprob_of(logits, 0)) == pytest.approx((logprobs[1], -1e4), abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "shares"),
    [
        ({"temperature": 0.0}, [0, 1, 0, 0]),
        ({"temperature": 1.0}, [1, 4, 2, 3]),
        ({"temperature": 0.5}, [1, 16, 4, 9]),
        ({"temperature": 1.0, "top_k": 3}, [0, 4, 2, 3]),
        ({"temperature": 1.0, "top_k": 99}, [1, 4, 2, 3]),
        ({"temperature": 1.0, "top_p": 0.75}, [0, 4, 2, 3]),
        ({"temperature": 1.0, "top_p": 0.75, "top_k": 3}, [0, 4, 0, 3]),  # 7 of the 9 that top-k leaves
    ],
)
def test_tokens_are_drawn_in_their_shares(settings, shares):
    logits, count = np.array([math.log(n) for n in (1, 4, 2, 3)], np.float32), sum(shares)
    drawn = Counter(pick(logits, Draw(uniform=(n + 0.5) / count, **settings)).token for n in range(count))
    assert [drawn[token] for token in range(4)] == shares
