"""A certificate and a calibration lapse when another model answers under the same name."""

from pathlib import Path

import pytest

from mgv_llm import MGV
from tests.backends.remote.quirky_server import HOSTED, Server
from tests.commands import mgv, rows_in, write  # noqa: F401
from tests.control.loops.scenes import config
from tests.control.solving.test_trust_lapses import additions
from tests.fakes import ScriptedBackend, guesser, solve_all, solver_for, sums, unlabelled

SETTINGS = config()
GOOD, WORSE = guesser(lambda request: 0.9), guesser(lambda request: 0.45)
NEW = unlabelled(additions("c", 40))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("taught") / "k.db"
    solve_all(solver_for(GOOD, SETTINGS, path), additions("a", 60))
    solve_all(solver_for(GOOD, SETTINGS, path, max_risk=0.1), additions("b", 100))
    return path


@pytest.mark.parametrize(
    ("script", "max_risk"), [(GOOD, 0.1), (WORSE, 0.1), (WORSE, None), (lambda request: "I cannot.", None)]
)
def test_claims_last_only_for_the_model_that_earned_them(store, script, max_risk):
    results = solve_all(solver_for(script, SETTINGS, store, max_risk=max_risk, learn=False), NEW)
    assert {each.calibrated for each in results} == {script is GOOD}
    if max_risk:
        assert any(each.answer for each in results) == (script is GOOD)


def test_rows_that_were_written_before_the_swap_showed_lose_their_claims(store, tmp_path):
    agent = MGV(ScriptedBackend(WORSE), store=store, config=SETTINGS, max_risk=0.1, learn=False)
    out = tmp_path / "r.jsonl"
    assert any(each.answer for each in agent.solve_many(NEW[:2], out=out))
    agent.solve_many(NEW, out=out)
    assert [(row["answer"], row["calibrated"]) for row in rows_in(out)] == [(None, False)] * len(NEW)


def test_a_run_resumes_at_another_address_only_if_the_user_vouches_for_the_model(mgv, monkeypatch):  # noqa: F811
    monkeypatch.delenv("MGV_BACKEND")
    write("p.jsonl", sums(2))
    Path("c.yaml").write_text("server: {identity: mine}")
    first, second = Server(**HOSTED), Server(**HOSTED)
    try:
        run = "run p.jsonl --out r.jsonl --controller single --model tiny --base-url"
        mgv(run, first.url, "--limit", 1)
        assert "identity: mine" in mgv(run, second.url, status=2).err and len(rows_in("r.jsonl")) == 1
        mgv(run, second.url, "--config", "c.yaml")
        assert len(rows_in("r.jsonl")) == 2
    finally:
        first.stop()
        second.stop()
