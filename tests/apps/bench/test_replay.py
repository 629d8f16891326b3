import json
import random

import pytest
from typer.testing import CliRunner

from mgv_llm.apps.bench import replay as replaying
from mgv_llm.apps.bench.recordings import read_recordings
from mgv_llm.apps.cli import app
from mgv_llm.core.config import load_config
from mgv_llm.errors import MGVError


@pytest.fixture(autouse=True)
def few_episodes(monkeypatch):
    monkeypatch.setattr(replaying, "_EPISODES", 8)


def run(tmp_path, rows, controllers, shuffles=2):
    path = tmp_path / "recorded.jsonl"
    path.write_text("\n".join(map(json.dumps, rows)))
    return replaying.replay(read_recordings(path), load_config(), controllers, shuffles, 0, False)[
        "controllers"
    ]


def test_baselines_cost_what_their_rules_say_when_all_samples_agree(tmp_path):
    rows = [{"gold_answer": "7", "all_answers": [[answer, 100]] * 80} for answer in ("7", "7", "7", "8")]
    found = run(tmp_path, rows, ["single", "self-consistency", "adaptive-consistency", "vote-lead"])
    # The Beta rule stops at 4 to 0, where 1 - 2**-5 first reaches 0.95.
    assert [each["tokens"] for each in found.values()] == [100, 4000, 400, 200]
    assert {each["accuracy"] for each in found.values()} == {0.75}


def test_a_sample_without_an_answer_has_no_vote(tmp_path):
    rows = [{"gold_answer": "7", "all_answers": [["", 1], [None, 1], ["", 1], ["7", 1]]}]
    assert run(tmp_path, rows, ["self-consistency"])["self-consistency"]["accuracy"] == 1


def test_mgv_learns_from_other_problems_that_short_samples_need_no_vote(tmp_path, monkeypatch):
    monkeypatch.setattr(replaying, "_EPISODES", 120)
    chance = random.Random(0)
    easy = [[["1", chance.randint(80, 120)] for _ in range(10)] for _ in range(30)]
    hard = [[["1" if n < 6 else str(n), chance.randint(300, 400)] for n in range(10)] for _ in range(30)]
    learned, stream = [], replaying.Solver.stream

    def watched(solver, problems, controller):
        known = {episode.id for episode in solver.knowledge.store.episodes("recording")}
        learned.append(bool(known))
        assert not known & {problem.id for problem in problems}
        return stream(solver, problems, controller)

    monkeypatch.setattr(replaying.Solver, "stream", watched)
    found = run(
        tmp_path,
        [{"gold_answer": "1", "all_answers": own} for own in easy + hard],
        ["mgv", "single", "vote-lead"],
    )
    assert any(learned)
    assert found["mgv"]["accuracy"] > found["single"]["accuracy"] + 0.1
    assert found["mgv"]["samples"] < found["vote-lead"]["samples"]


@pytest.mark.parametrize(
    ("row", "message"),
    [({"gold_answer": "1", "all_answers": ["1"]}, "pairs"), ({"all_answers": [["1", 5]]}, "gold_answer")],
)
def test_a_malformed_recording_is_named(tmp_path, row, message):
    with pytest.raises(MGVError, match=f"line 1: .*{message}"):
        run(tmp_path, [row], ["single"])


def test_without_labels_gold_changes_nothing_but_the_score(tmp_path):
    def run_with(gold):
        chance = random.Random(0)
        samples = [
            [[f"{n}{chance.choice('aab')}", chance.randint(50, 99)] for _ in range(8)] for n in range(12)
        ]
        rows = ({"gold_answer": f"{n}{gold}", "all_answers": own} for n, own in enumerate(samples))
        (tmp_path / "recorded.jsonl").write_text("\n".join(map(json.dumps, rows)))
        arguments = ["replay", str(tmp_path / "recorded.jsonl"), "--json", "--no-labels", "--shuffles", "2"]
        return json.loads(CliRunner().invoke(app, arguments).stdout)

    usual, rare = run_with("a"), run_with("b")
    assert usual["learning_tokens"] == 0
    for name, found in usual["controllers"].items():
        other = rare["controllers"][name]
        assert (found["tokens"], found["accuracy"]) == (other["tokens"], pytest.approx(1 - other["accuracy"]))
        assert found["ece"] != other["ece"]
