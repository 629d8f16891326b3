import pytest

from mgv_llm.control.rational.bandit import Forecast, choose, reward_rate

FORECASTS = {"fast": Forecast(0.5, 0.5, 10), "slow": Forecast(0.9, 0.9, 100)}


def test_voc_is_utility_less_priced_time():
    assert Forecast(0.9, 0.8, 200).value(0.001) == pytest.approx(0.6)


@pytest.mark.parametrize(("price", "best"), [(0.0044, "slow"), (0.0045, "fast")])
def test_at_the_last_attempt_the_price_decides_between_accuracy_and_speed(price, best):
    assert choose(FORECASTS, price, left=1) == best  # they are level at 0.4 / 90


@pytest.mark.parametrize(("left", "best"), [(8, "fast"), (2, "slow")])
def test_with_attempts_to_spare_the_cheap_strategy_goes_first(left, best):
    # A turn costs 50 tokens of 8, where 0.5/60 beats 0.9/150, and 200 of 2, where 0.5/210 loses to 0.9/300.
    assert choose(FORECASTS, 0.001, left) == best


def test_the_reward_rate_is_that_of_the_better_strategy_or_between_two_equals():
    assert reward_rate(FORECASTS.values()) == pytest.approx(0.9 / 100 * 0.1, rel=0.01)
    assert reward_rate([Forecast(0.5, 0, 10), Forecast(0.5, 0, 90)]) == pytest.approx(0.5 / 50 * 0.5)
