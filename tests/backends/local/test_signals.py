import math
from collections import Counter

import pytest
import torch

from mgv_llm.backends.local.signals import Draw, pick

CHANCES = [0.1, 0.4, 0.0, 0.2, 0.3]
LOGITS = torch.tensor([CHANCES]).log() + 7


@pytest.mark.parametrize(
    ("logits", "dtype", "entropy"),
    [([0, 0, -math.inf], torch.float32, math.log(2)), ([65504, -65504], torch.float16, 0.0)],
)
def test_extreme_logits_give_finite_signals(logits, dtype, entropy):
    (picked,) = pick(torch.tensor([logits], dtype=dtype), [Draw()])
    assert picked.entropy == pytest.approx(entropy)
    assert all(map(math.isfinite, picked.top_logprobs))


@pytest.mark.parametrize(
    ("temperature", "top_p", "weights"),
    [
        (1.0, 1.0, [1, 4, 0, 2, 3]),
        (0.5, 1.0, [1, 16, 0, 4, 9]),
        (1.0, 0.65, [0, 4, 0, 0, 3]),
        (1.0, 0.75, [0, 4, 0, 2, 3]),
        (0.5, 0.75, [0, 16, 0, 0, 9]),
        (1.0, 0.0, [0, 1, 0, 0, 0]),
        (1e-9, 1.0, [0, 1, 0, 0, 0]),
        (0.0, 1.0, [0, 1, 0, 0, 0]),
    ],
)
def test_samples_follow_the_settings_and_signals_do_not(temperature, top_p, weights):
    picks = pick(LOGITS.expand(1001, -1), [Draw(temperature, top_p, n / 1000) for n in range(1001)])
    counts = Counter(picked.token for picked in picks)
    assert set(counts) == {token for token, weight in enumerate(weights) if weight}
    assert [counts[n] / 1001 for n in range(5)] == pytest.approx(
        [w / sum(weights) for w in weights], abs=0.003
    )
    for picked in picks[::100]:
        assert picked.logprob == pytest.approx(math.log(CHANCES[picked.token]), abs=1e-5)
        assert picked.entropy == pytest.approx(-sum(p * math.log(p) for p in CHANCES if p), abs=1e-5)


def test_top_p_is_a_share_of_what_top_k_leaves():
    settings = {(1.0, 3): {1, 3, 4}, (0.75, 3): {1, 4}, (0.75, 0): {1, 3, 4}, (1.0, 0): {0, 1, 3, 4}}
    draws = [Draw(1.0, top_p, n / 50, top_k) for n in range(51) for top_p, top_k in settings]
    picks = pick(LOGITS.expand(len(draws), -1), draws)
    assert [{each.token for each in picks[n::4]} for n in range(4)] == list(settings.values())


def test_each_row_keeps_its_own_settings():
    draws = [Draw(0.0, 1.0, 0.01), Draw(1.0, 1.0, 0.01), Draw(1.0, 0.65, 0.99)]
    assert [picked.token for picked in pick(LOGITS.expand(3, -1), draws)] == [1, 0, 4]


def test_rows_of_a_large_vocabulary_keep_their_own_draws():
    logits = torch.randn(7, 100_000, generator=torch.Generator().manual_seed(0))
    draws = [Draw(n % 2, 1.0, n / 7) for n in range(7)]
    alone = [pick(logits[n : n + 1], [draws[n]])[0].token for n in range(7)]
    assert [picked.token for picked in pick(logits, draws)] == alone
    assert alone != logits.argmax(-1).tolist()


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_a_large_vocabulary_gives_what_the_plain_formulas_give(dtype):
    logits = (3 * torch.randn(9, 50_257, generator=torch.Generator().manual_seed(1))).to(dtype)
    logits[0, [40_000, 7, 9000]] = 20  # a tie
    draws = [Draw(0.7 * bool(n), 1.0, n / 8.5) for n in range(9)]
    logprobs = logits.double().log_softmax(-1)
    mass = (logits.double() / 0.7).softmax(-1).cumsum(-1)
    for n, picked in enumerate(pick(logits, draws)):
        assert picked.token == (int((mass[n] < n / 8.5).sum()) if n else 7)
        assert picked.logprob == pytest.approx(float(logprobs[n, picked.token]), abs=1e-4)
        assert picked.top_logprobs == pytest.approx(logprobs[n].topk(20).values.tolist(), abs=1e-4)
        assert picked.top_logprobs == pytest.approx(logprobs[n, picked.top_ids].tolist(), abs=1e-4)
        assert picked.entropy == pytest.approx(float(-(logprobs[n].exp() * logprobs[n]).sum()), abs=1e-4)


@pytest.mark.parametrize(("spread", "top_k"), [(9, 0), (1, 0), (1, 50), (1, 300)])
def test_top_p_keeps_the_same_tokens_whether_few_or_many_are_needed(spread, top_k):
    logits = -torch.arange(2000.0).sqrt()[None] * spread / 4
    mass = logits[0, : top_k or None].double().softmax(-1).cumsum(-1)
    (picked,) = pick(logits, [Draw(1.0, 0.95, 0.99999, top_k)])
    assert picked.token == int((mass < 0.95).sum())
