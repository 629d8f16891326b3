import numpy as np
import pytest

from mgv_llm.rational.bandit import Arm, Forecast, Trial, choose, reward_rate
from mgv_llm.rational.regression import Prior


def play(world, price, rounds, thompson=True, history=None):
    """`world[arm]` is (P(success) when easy, when hard, cost). Gives the (hard, arm) of every round."""
    random, trials, played = np.random.default_rng(1), {name: [] for name in world} | (history or {}), []
    for turn in range(rounds):
        if turn % 10 == 0:
            arms = {name: Arm.fit(Prior(0.0, spread=1.5), 50, own) for name, own in trials.items()}
        hard = turn % 2
        name = choose(arms, {name: {"hard": hard} for name in world}, price, random if thompson else None)
        cost = world[name][2] * random.uniform(0.8, 1.2)
        trials[name].append(Trial({"hard": hard}, random.random() < world[name][hard], cost))
        played.append((hard, name))
    return played


def test_voc_is_utility_less_priced_time():
    assert Forecast(0.8, 200).value(0.001) == pytest.approx(0.6)


def test_reward_rate_counts_the_prior_as_one_trial():
    trials = [Trial({}, True, 30), Trial({}, False, 70)]
    assert reward_rate(trials, Forecast(0.5, 100)) == pytest.approx(1.5 / 200)


def test_it_converges_on_the_best_strategy_for_each_context():
    # VOC when easy: 0.87 against 0.60. When hard: 0.07 against 0.55.
    late = play({"fast": (0.9, 0.1, 10), "slow": (0.9, 0.85, 100)}, 0.003, 600)[-200:]
    assert sum(name == ("slow" if hard else "fast") for hard, name in late) >= 185


@pytest.mark.parametrize(("price", "best"), [(0.0, "slow"), (0.01, "fast")])
def test_the_price_decides_between_accuracy_and_speed(price, best):
    late = play({"fast": (0.5, 0.5, 10), "slow": (0.9, 0.9, 100)}, price, 300)[-100:]
    assert sum(name == best for _, name in late) >= 90


@pytest.mark.parametrize(("thompson", "escapes"), [(True, True), (False, False)])
def test_only_sampling_escapes_the_greedy_trap(thompson, escapes):
    # The paper's case: one strategy is well known, and the better one was unlucky twice.
    history = {
        "known": [Trial({"hard": n % 2}, n % 5 < 3, 50) for n in range(50)],
        "better": [Trial({"hard": n}, False, 50) for n in range(2)],
    }
    played = play({"known": (0.6, 0.6, 50), "better": (0.95, 0.95, 50)}, 0.0, 400, thompson, history)
    uses = sum(name == "better" for _, name in played[-100:])
    assert uses >= 90 if escapes else uses == 0
