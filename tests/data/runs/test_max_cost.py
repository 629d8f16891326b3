"""--max-cost is never passed, and the run that it stops can be resumed."""

import re
from pathlib import Path

import pytest

from mgv_llm.backends.cost_cap import Account, CostCap
from mgv_llm.core.config.server import Prices
from mgv_llm.core.protocol.requests import Prompt, Tokens
from mgv_llm.errors import BackendError
from tests.commands import episodes, rows_in, write
from tests.driver import SCRIPT
from tests.fakes import sums

RUN = "run p.jsonl --out r.jsonl --config c.yaml"


@pytest.fixture(autouse=True)
def priced(mgv):
    """A generated token costs 0.001, and a prompt token a tenth of that."""
    Path("c.yaml").write_text("server: {prices: {prompt: 100, generated: 1000}}")
    write("p.jsonl", sums(40))


def paid(mgv):
    used = [reply.usage for backend in mgv.opened for reply in backend.replies]
    return sum(each.generated / 1000 + each.prompt / 10_000 for each in used)


@pytest.mark.parametrize(
    ("controller", "count"), [("mgv", 20), ("self-consistency", 14), ("acquisition", 20)]
)
def test_a_cap_below_one_allowance_buys_rows_and_covers_every_resume(mgv, controller, count):
    write("p.jsonl", sums(count))
    # The problem in hand is lost at the cap, so no one problem may cost a third of it.
    # Nor may a prompt, as one with fixed examples could, since what it might cost is left unspent.
    short = "generation: {max_attempts: 3}\nstrategies: {worked_examples: null, python_examples: null}"
    Path("c.yaml").write_text(f"{Path('c.yaml').read_text()}\n{short}")
    command = f"{RUN} --controller {controller} --max-cost"
    assert "higher --max-cost" in mgv(command, 0.6, status=2).err
    first = rows_in("r.jsonl")
    assert 0.4 < paid(mgv) <= 0.6 and sum(row["cost"]["amount"] for row in first) > 0.6 * paid(mgv)
    mgv(command, 0.6, status=2)
    assert paid(mgv) <= 0.6
    mgv(command, 0.9, status=2)
    assert 0.7 < paid(mgv) <= 0.9
    said = mgv(command, 100).out
    assert rows_in("r.jsonl")[: len(first)] == first and len(rows_in("r.jsonl")) == count
    assert float(re.search(r"Spent +([\d.]+) of 100.00 USD", said)[1]) == pytest.approx(paid(mgv), abs=0.01)


def test_a_reply_that_the_cap_cut_makes_no_row_and_is_still_paid_for(mgv):
    mgv.script = lambda request: " ".join(f"w{n * n}" for n in range(900)) + " The answer is 7."
    for _ in range(3):
        mgv(RUN, "--controller", "single", "--max-cost", 0.5, status=2)
    assert rows_in("r.jsonl") == [] and 0.4 < paid(mgv) <= 0.5


def test_failed_calls_and_a_start_without_a_cap_count(mgv):
    mgv.script = lambda request: BackendError("gone", passing=True, generated=20)
    mgv(RUN, "--controller", "single", status=1)  # 40 × 0.02
    mgv.script = SCRIPT
    mgv(RUN, "--controller", "single", "--max-cost", 1, status=2)
    assert 0 < paid(mgv) <= 0.2


def test_deleting_the_results_starts_afresh_and_moving_them_does_not(mgv):
    mgv(RUN, "--max-cost", 0.5, status=2)
    kept = rows_in("r.jsonl")
    spent = sum(row["cost"]["amount"] for row in kept)
    assert spent > 0.1  # enough for a call, were it forgotten
    Path("r.jsonl").rename("moved.jsonl")
    mgv("run p.jsonl --out moved.jsonl --config c.yaml --max-cost", spent, status=2)
    assert rows_in("moved.jsonl") == kept and not mgv.opened[-1].requests
    mgv(RUN, "--max-cost", 0.5, status=2)
    assert rows_in("r.jsonl")


def test_study_stops_at_the_cap_and_keeps_what_it_finished(mgv):
    mgv("study p.jsonl --config c.yaml --max-cost 0.5", status=2)
    assert paid(mgv) <= 0.5 and episodes()


def test_progress_shows_the_cost_and_a_forecast(mgv):
    mgv.script = lambda request: "The answer is 7."
    said = mgv(RUN, "--controller", "single").err
    forecast = float(re.search(r"USD spent, about ([\d.]+) for all", said)[1])
    assert paid(mgv) <= forecast <= 1.4 * paid(mgv)


def test_it_needs_prices_and_an_amount(mgv):
    assert "server: {prices: {prompt:" in mgv.refuses("run p.jsonl --max-cost 1")
    assert "server: {prices: {prompt:" in mgv.refuses("study p.jsonl --max-cost 1")
    for amount in ("-1", "nan"):
        assert "amount of money" in mgv.refuses(RUN, "--max-cost", amount)
    assert not mgv.opened


def test_two_models_with_their_own_prices_share_one_cap_and_calls_in_flight_count_at_their_worst():
    owed = []
    cap = CostCap(1.0, record=owed.append)
    small, large = (Account(cap, Prices(prompt=0, generated=price)) for price in (1000, 10_000))
    prompt = Prompt("Q")
    first = small.hold(prompt, 505)
    assert (first.tokens, owed[-1]) == (505, pytest.approx(0.505))
    assert large.hold(prompt, 100) is None  # it would fit only if the first call cost nothing
    second = large.hold(prompt, 49)
    assert owed[-1] == pytest.approx(0.995)
    small.settle(first, Tokens(5))
    large.settle(second, None)
    assert (cap.spent, cap.reserved) == pytest.approx((0.495, 0.49))
    assert large.hold(prompt, 100).tokens == 50
