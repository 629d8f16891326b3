"""Tables, files, coroutines and the end of an agent's life."""

import asyncio
import time
import weakref
from pathlib import Path

import pandas as pd
import pytest

from mgv_llm import MGV, MGVError
from mgv_llm.errors import BackendError
from tests.commands import labels, rows_in
from tests.fakes import ScriptedBackend, adder, sums

Q = [problem.question for problem in sums(6)]
SURE = adder(lambda request: 1)


class Counting(ScriptedBackend):
    widest = awaited = polls = 0

    def poll(self):
        """Like a real model it takes a while, here until the awaited requests have had time to arrive."""
        self.widest, self.polls = max(self.widest, len(self._queue)), self.polls + 1
        if self.widest < self.awaited and self.polls < 10_000:
            time.sleep(0.001)
            return []
        return super().poll()


@pytest.fixture
def backend():
    return Counting(SURE)


@pytest.fixture
def agent(backend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with MGV(backend, store=":memory:", controller="single") as made:
        yield made


def test_a_frame_comes_back_with_its_index_and_columns(agent, capsys):
    frame = pd.DataFrame({"question": [Q[0], None, Q[1]], "error": [1, 2, 3]}, index=["x", "y", "x"])
    results = agent.solve_many(frame, progress=True)
    assert next(results).answer == "8"
    table = results.to_pandas()
    pd.testing.assert_frame_equal(table[["question", "error"]], frame)
    assert table["answer"].fillna("").tolist() == ["8", "", "11"] and table["confidence"].dtype == float
    assert table["mgv_error"].iloc[1] == "the question is empty" and "3/3" in capsys.readouterr().err
    assert [each.gold for each in agent.solve_many(table)] == [None] * 3


def test_a_list_and_a_file_give_tables_too(agent):
    Path("p.csv").write_text(f"zip,question\n007,{Q[0]}\n")
    assert agent.solve_many("p.csv").to_pandas().iloc[0].tolist()[:3] == ["007", Q[0], "8"]
    assert agent.solve_many(Q[:2]).to_pandas()["answer"].tolist() == ["8", "11"]
    with pytest.raises(MGVError, match="a list"):
        agent.solve_many(iter(Q)).to_pandas()


def test_out_is_written_at_the_call_and_resumed(agent, backend):
    frame = pd.DataFrame({"question": Q[:3]}, index=pd.Index([7, 8, 9], name="key"))
    agent.solve_many(frame[:2], out="out.csv")
    assert pd.read_csv("out.csv", index_col="key")["answer"].to_dict() == {7: 8, 8: 11}
    assert [each.answer for each in agent.solve_many(frame, out="out.csv")] == ["8", "11", "14"]
    assert len(backend.requests) == len(rows_in("out.csv.jsonl")) == 3
    other = MGV(backend, store=":memory:", controller="single", config={"generation": {"max_attempts": 17}})
    with pytest.raises(MGVError, match="results from another"):
        other.solve_many(frame, out="out.csv")


def test_a_call_may_state_its_own_task(tmp_path):
    backend = ScriptedBackend(lambda request: "The answer is Late.")
    task = {"instructions": "Route the ticket.", "choices": ["late", "lost"]}
    with MGV(backend, store=tmp_path / "k.db") as agent:
        (routed,) = agent.solve_many(["It came on Friday."], out=tmp_path / "out.csv", **task)
        assert routed.answer == "late"
        assert all("Route the ticket." in str(request) for request in backend.requests)
        assert agent.feedback(routed, "lost").correct is False
        with pytest.raises(MGVError, match="results from another"):
            agent.solve_many(["It came on Friday."], out=tmp_path / "out.csv")
        backend.requests.clear()
        assert agent.solve("It came on Monday.").answer == "Late"
        assert "Route" not in str(backend.requests)
    assert labels(tmp_path / "k.db", backend.name) == []
    assert labels(tmp_path / "k.db", f"{backend.name}#task-{routed.trace.task}") == ["lost"]


def test_calls_under_two_tasks_may_overlap(agent):
    plain, numbers = agent.solve_many(Q), agent.solve_many(Q, answer_type="number")
    pairs = [(one.answer, other.answer) for one, other in zip(plain, numbers, strict=True)]
    assert pairs == [(problem.gold, problem.gold) for problem in sums(6)]


def test_each_level_of_an_index_is_a_column_of_the_table(agent):
    frame = pd.DataFrame({"shop": ["north"], "day": [3], "question": Q[:1]}).set_index(["shop", "day"])
    agent.solve_many(frame, out="out.csv")
    assert pd.read_csv("out.csv").iloc[0].tolist()[:4] == ["north", 3, Q[0], 8]


def test_concurrent_calls_share_a_batch_and_fail_alone(agent, backend):
    async def ask():
        return await asyncio.gather(*map(agent.asolve, Q), return_exceptions=True)

    backend.awaited = 6
    backend.script = lambda request: (
        BackendError("too long") if Q[5] in request.prompt.message else SURE(request)
    )
    *solved, failed = asyncio.run(ask())
    assert [each.answer for each in solved] == ["8", "11", "14", "17", "20"] and backend.widest == 6
    assert isinstance(failed, MGVError) and str(failed) == "too long"


def test_a_closed_agent_lets_go_of_its_model():
    backend = ScriptedBackend(SURE)
    alive = weakref.ref(backend)
    with MGV(backend, store=":memory:") as agent:
        del backend
        agent.solve(Q[0])
    assert alive() is None
    agent.close()
    with pytest.raises(MGVError, match="closed"):
        agent.solve(Q[0])


def test_an_unused_key_is_named_once(agent, caplog):
    for _ in range(2):
        agent.solve({"question": Q[0], "glod": 8})
    assert caplog.messages == ["the key 'glod' has no part in a problem"]


def test_a_result_prints_in_a_line_and_shows_its_trace_in_a_notebook(agent):
    result = agent.solve(f"<b>{Q[0]}")
    assert repr(result) == f"Result(answer='8', confidence={round(result.confidence, 3)})"
    assert f"&lt;b&gt;{Q[0]}" in result._repr_html_() and "3 + 5 = 8" in result._repr_html_()


def test_a_pipeline_is_a_model():
    from transformers import pipeline

    from tests.tiny import tiny_model, tiny_tokenizer

    model, tokenizer = tiny_model(), tiny_tokenizer()
    brief = {
        "store": ":memory:",
        "controller": "single",
        "config": {"strategies": {"step_by_step": {"max_tokens": 4}}},
    }
    piped = MGV(pipeline("text-generation", model=model, tokenizer=tokenizer), **brief).solve("1 + 1?")
    assert (
        piped.trace.attempts[0].text == MGV(model, tokenizer, **brief).solve("1 + 1?").trace.attempts[0].text
    )
