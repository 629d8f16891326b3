import functools
import random
from dataclasses import replace

import pytest

from mgv_llm.backends.cost_cap import Account, CostCap
from mgv_llm.core.config.server import Prices
from mgv_llm.core.records.grading import labelled
from mgv_llm.data.runs import labels
from mgv_llm.data.runs.cost import Forecast
from mgv_llm.data.runs.labels import Answered, WrongAnswers, rescored
from mgv_llm.data.runs.summary import Summary
from mgv_llm.verify.quality import quality
from tests.fakes import adder, solve_all, solver_for, sums, unlabelled


@pytest.fixture(scope="module")
def row():
    return solve_all(solver_for(adder(lambda _: 1), learn=False), unlabelled(sums(1)))[0]


def at(row, confidence):
    cycles = (*row.trace.cycles[:-1], replace(row.trace.cycles[-1], confidence=confidence))
    return replace(row, confidence=confidence, trace=replace(row.trace, cycles=cycles))


@pytest.mark.parametrize("true_chance", [lambda said: said**4, lambda said: said**0.25])
def test_120_labels_calibrate_600_rows(row, true_chance):
    chance, errors = random.Random(0), []
    for _ in range(5):
        rows = [at(row, chance.uniform(0.3, 0.98)) for _ in range(600)]
        truths = [chance.random() < true_chance(each.confidence) for each in rows]
        known = [labelled(x, "8" if right else "9") for x, right in zip(rows[:120], truths, strict=False)]
        after = [each.confidence for each in rescored(known + rows[120:])[120:]]
        assert quality([each.confidence for each in rows], truths).ece > 0.2
        errors.append(quality(after, truths[120:]).ece)
    assert sum(errors) / len(errors) <= 0.06


def test_corrections_alone_and_a_bound_on_risk_leave_the_confidence_as_it_is(row):
    assert rescored([labelled(row, "9"), row])[1] == row
    bounded = replace(row, trace=replace(row.trace, run="r"))
    _, free, kept = rescored([labelled(row, "8"), row, bounded])
    assert free.confidence > row.confidence and kept == bounded


@pytest.mark.parametrize(("wrong", "skips_wrong"), [(4, False), (40, False), (100, False), (40, True)])
def test_the_interval_holds_the_true_number(monkeypatch, wrong, skips_wrong):
    monkeypatch.setattr(labels, "_interval", functools.cache(labels._interval))  # only for speed
    chance, rights, covered = random.Random(wrong), [at >= wrong for at in range(200)], 0
    for _ in range(100):
        chance.shuffle(rights)
        # Beside the draw, the user labels every tenth wrong answer, and may skip drawn ones that are wrong.
        known = [
            (at < 40 and (x or not skips_wrong or at % 2)) or (not x and at % 10 == 1)
            for at, x in enumerate(rights)
        ]
        rows = [Answered(f"{at:03}", at < 40, x if known[at] else None, 0.99) for at, x in enumerate(rights)]
        low, high = WrongAnswers.among(rows).interval
        covered += low <= wrong <= high
        assert skips_wrong or high - low < 65
    assert covered >= 93


def test_the_rows_to_check_are_the_least_confident_and_labels_that_were_chosen_give_no_interval():
    rows = [Answered(str(at), False, None, 0.5 if at < 40 else 1.0) for at in range(99)]
    estimate = WrongAnswers.among([*rows, Answered("x", False, False, 0.9)], [0.75, 0.875])
    assert (estimate.likely, estimate.interval, estimate.to_check) == (21, None, {0.75: 0, 0.875: 15})
    assert WrongAnswers.among(rows) is None


def test_the_forecast_waits_for_the_long_problems():
    costs = [20 if at % 4 == 0 else 1 for at in range(400)]
    forecast, seats, ends = Forecast(range(400)), [0] * 32, []
    for place, cost in enumerate(costs):  # a problem takes as long as it costs
        seats[seats.index(start := min(seats))] += cost
        ends.append((start + cost, place))
    spent, totals = 0, []
    for _, place in sorted(ends):
        forecast.add(place, costs[place])
        spent += costs[place]
        totals += [forecast.total(spent)] if forecast.is_ready else []
    assert len(totals) > 200 and totals[-1] == pytest.approx(sum(costs))
    assert all(total == pytest.approx(sum(costs), rel=0.2) for total in totals)


def test_money_that_is_only_reserved_is_not_called_spent():
    account = Account(CostCap(0.1, 0.069, reserved=0.066), Prices(prompt=1, generated=1))
    said = " ".join(Summary().report(1, account=account).split())
    assert "Spent 0.00300 of 0.100 USD in all" in said and "Another 0.0660 USD is set aside" in said
