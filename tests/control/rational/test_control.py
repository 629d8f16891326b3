import numpy as np
import pytest

from mgv_llm.control.rational.control import ControlSignal, Observation, choose, learn, terms
from mgv_llm.control.rational.regression import Prior, Weights

SIGNALS = [ControlSignal({"c": c, "c2": c * c}) for c in (0.0, 0.5, 1.0)]
PRIOR = Prior(0.5, dict.fromkeys(terms({"hard": 0}, SIGNALS[0]), (0.0, 0.0)), spread=0.5)


def play(chances, price, rounds, thompson=True, history=()):
    """`chances[hard][signal]` is P(reward), and a signal takes 100·c of time."""
    random, experiences, played = np.random.default_rng(2), list(history), []
    for turn in range(rounds):
        if turn % 20 == 0:
            weights = learn(PRIOR, experiences, price)
        hard = turn % 2
        index, _ = choose(weights, {"hard": hard}, SIGNALS, random if thompson else None)
        reward = random.random() < chances[hard][index]
        experiences.append(Observation({"hard": hard}, SIGNALS[index], reward, 50 * index))
        played.append((hard, index))
    return played


def test_lvoc_sums_features_intensities_and_products_less_effort():
    weights = Weights(("f", "c", "f*c"), (0, 0, 0), (0.1, 0.2, 0.3, 0.4))
    signals = [
        ControlSignal({"c": 1.0}),
        ControlSignal({"c": 3.0}, effort=0.5),
        ControlSignal({"c": 4.0}, effort=9),
    ]
    assert choose(weights, {"f": 2.0}, signals, None) == (1, pytest.approx(0.1 + 0.4 + 0.9 + 2.4 - 0.5))


def test_it_converges_on_the_best_intensity_for_each_state():
    # Less time at 0.004: when easy 0.9, 0.7, 0.5; when hard 0.1, 0.65, 0.3.
    late = play([(0.9, 0.9, 0.9), (0.1, 0.85, 0.7)], 0.004, 800)[-200:]
    assert sum(index == hard for hard, index in late) >= 180


@pytest.mark.parametrize(("thompson", "escapes"), [(True, True), (False, False)])
def test_only_sampling_escapes_the_greedy_trap(thompson, escapes):
    history = [Observation({"hard": n % 2}, SIGNALS[0], n % 5 < 3, 0) for n in range(50)]
    history += [Observation({"hard": n % 2}, SIGNALS[2], False, 0) for n in range(2)]
    played = play([(0.6, 0.75, 0.95)] * 2, 0.0, 800, thompson, history)
    uses = sum(index == 2 for _, index in played[-100:])
    assert uses >= 85 if escapes else uses == 0
