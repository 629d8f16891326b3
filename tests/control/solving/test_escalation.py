"""Hard problems go to a larger model, through the command line and from Python."""

import json
import os
import re
import shutil
from pathlib import Path
from statistics import fmean

import pytest

from mgv_llm import MGV, MGVError, Problem
from mgv_llm.apps.bench.live import LARGER_ALONE
from mgv_llm.backends.larger import larger_model
from mgv_llm.core.config import load_config
from mgv_llm.errors import BackendError, RunStopped
from mgv_llm.knowledge.store import Store
from tests.commands import Command, mgv, rows_in, write  # noqa: F401
from tests.fakes import ScriptedBackend, guesser, sums, unlabelled

RUN = "run p.jsonl --out r.jsonl --escalate-to big"
PRICES = """server: {prices: {prompt: 10, generated: 100}}
escalation: {server: {prices: {prompt: 200, generated: 2000}}}"""
PERFECT = guesser(lambda request: 1.0)
PROSE = {"strategies": {name: None for name, each in load_config().strategies.items() if each.kind != "text"}}


def is_hard(question):
    return int(re.search(r"\d+", question)[0]) % 4 == 0


PATCHY = guesser(
    lambda request: 0.0 if is_hard(request.prompt.message) else 1.0, lambda r: hash_of(r) % 997 + 1
)


def hash_of(request):
    return sum(map(ord, request.prompt.as_document())) * 31 + request.seed


def questions(count):
    return [each.question for each in sums(count)]


def agent(small=PATCHY, large=PERFECT, **arguments):
    larger = ScriptedBackend(large, name="big")
    return MGV(ScriptedBackend(small), escalate_to=larger, **{"store": ":memory:", **arguments}), larger


@pytest.fixture
def command(mgv, monkeypatch):  # noqa: F811
    """`mgv`, with a script of its own for the model called big."""
    usual = Command.open

    def opened(self, model, config, base_url):
        self.script = self.large if model == "big" else self.small
        if isinstance(self.script, Exception):
            raise self.script
        return usual(self, model, config, base_url)

    monkeypatch.setattr(Command, "open", opened)
    mgv.small, mgv.large = PATCHY, PERFECT
    write("p.jsonl", sums(80))
    return mgv


def calls_to(name, command):
    return [reply for each in command.opened if each.name.startswith(name) for reply in each.replies]


def test_problems_go_up_where_the_attempts_disagree():
    solver, _ = agent(learn=False)
    for result, problem in zip(solver.solve_many(questions(24)), sums(24), strict=True):
        assert (result.answer, result.escalated) == (problem.gold, is_hard(problem.question))
        assert (result.larger.tokens.generated > 0) == result.escalated


def test_prices_decide():
    def escalated(ratio):
        config = {"escalation": {"price_ratio": ratio}}
        solver, _ = agent(guesser(lambda request: 0.6), config=config, learn=False)
        return sum(result.escalated for result in solver.solve_many(questions(40)))

    assert escalated(0.5) == 40 >= escalated(1) > escalated(20) > escalated(10_000) == 0


def test_a_hopeless_problem_goes_straight_up():
    solver, _ = agent(guesser(lambda request: 0.0, lambda request: hash_of(request) % 997 + 1))
    list(solver.solve_many(questions(60)))
    result = solver.solve(sums(1, 70)[0].question)
    assert [each.strategy for each in result.trace.attempts] == ["larger:big"]


def test_the_larger_model_shows_up_a_mistake_that_every_attempt_shares(tmp_path):
    stubborn, store = guesser(lambda request: 0.0, lambda request: 1), tmp_path / "k.db"
    alone = MGV(ScriptedBackend(stubborn), store=":memory:")
    taught, _ = agent(stubborn, store=store)
    before = [result.confidence for result in alone.solve_many(questions(120))]
    results = list(taught.solve_many(questions(120)))
    assert not any(result.calibrated for result in results)
    assert all(
        result.answer == problem.gold for result, problem in zip(results[-20:], sums(120)[-20:], strict=True)
    )
    later = MGV(ScriptedBackend(stubborn), store=store).solve(sums(1, 130)[0].question)
    assert fmean(before[-20:]) > 0.85 and later.confidence < 0.6
    assert list(Store(store).models()) == ["scripted"] and Store(store).training("scripted", 1) == []


def test_the_larger_model_is_not_opened_until_it_is_needed(command):
    command.small = PERFECT
    command(RUN, "--no-learn")
    assert [each.name for each in command.opened] == ["scripted@1"]


def test_rows_and_the_summary_say_what_each_model_cost(command):
    Path("c.yaml").write_text(PRICES)
    said = command(RUN, "--no-learn", "--config", "c.yaml")
    rows, large = rows_in("r.jsonl"), calls_to("big", command)
    bill = sum(each.usage.generated * 2000 + each.usage.prompt * 200 for each in large) / 1e6
    assert sum(row["by_model"][1]["cost"] for row in rows) == pytest.approx(bill)
    assert all(
        row["cost"]["amount"] == pytest.approx(sum(x["cost"] for x in row["by_model"])) for row in rows
    )
    escalated = len(large) - 5  # the first five were asked twice
    assert f"Escalated  {escalated} of 80" in said.out and sum(row["escalated"] for row in rows) == escalated
    assert (
        "assumed" not in said.err
        and "assumed to cost 20 times" in command(RUN, "--out", "s.jsonl", "--limit", 1).err
    )


def test_the_cap_and_the_budget_cover_both_models(command):
    write("p.jsonl", sums(24), gold=False)
    Path("c.yaml").write_text(PRICES)
    command(RUN, "--config", "c.yaml", "--max-cost", 0.2, status=2)
    paid = sum(
        (each.usage.generated * 100 + each.usage.prompt * 10) * ratio / 1e6
        for name, ratio in (("scripted", 1), ("big", 20))
        for each in calls_to(name, command)
    )
    assert 0.05 < paid <= 0.2 and calls_to("big", command)
    command(RUN, "--config", "c.yaml", "--max-cost", 100)
    assert len(rows_in("r.jsonl")) == 24
    command.opened.clear()
    command(RUN, "--out", "s.jsonl", "--budget", 200)
    assert 0 < sum(each.usage.generated for each in calls_to("", command)) <= 200


def test_one_sure_answer_is_not_sent_up_for_a_match_that_concerns_files(command):
    Path("c.yaml").write_text("escalation: {model: big, match: 0.95}")
    command("solve --no-learn --config c.yaml", next(x for x in questions(4) if not is_hard(x)))
    assert calls_to("scripted", command) and not calls_to("big", command)


def stopping(request):
    raise RunStopped("the quota is spent")


@pytest.mark.parametrize(
    "broken", [MGVError("no such server"), stopping, lambda request: BackendError("timed out", passing=True)]
)
def test_without_the_larger_model_no_row_is_lost_and_nothing_is_promised(command, broken):
    command.large = broken
    said = command(RUN, "--no-learn", "--match", 0.9, status=1).out
    assert "Nothing is promised" in said and "With 90%" not in said
    assert [row["answer"] is not None and not row["escalated"] for row in rows_in("r.jsonl")] == [True] * 80
    command.large = PERFECT
    command.opened.clear()
    assert "With 90% probability, at least 90%" in command(RUN, "--no-learn", "--match", 0.9).out
    rows = rows_in("r.jsonl")
    assert (
        calls_to("scripted", command) == [] and len(rows) == 80 and sum(row["correct"] for row in rows) >= 72
    )
    command.opened.clear()
    command(RUN, "--no-learn", "--match", 0.9)
    assert calls_to("", command) == [] and rows_in("r.jsonl") == rows


def test_a_match_is_kept_when_the_smaller_model_is_sure_and_wrong_at_the_end_of_the_file():
    def skill(request):
        return float(int(re.search(r"\d+", request.prompt.message)[0]) < 150)

    solver, larger = agent(guesser(skill, lambda request: 1), match=0.9, learn=False)
    results = list(solver.solve_many(questions(200)))
    assert (
        sum(result.answer == problem.gold for result, problem in zip(results, sums(200), strict=True)) >= 180
    )
    repeats = 5  # the first answers that contradict ours
    assert len(larger.requests) - repeats == sum(result.escalated for result in results) < 200


def test_attempts_that_ran_out_do_not_hide_differences_from_the_audit(caplog):
    def is_missed(request):
        return is_hard(request.prompt.message)  # a quarter, where a tenth may differ

    def large(request):
        return " ".join(f"w{n * n}" for n in range(200)) if is_missed(request) else PERFECT(request)

    small = guesser(lambda request: float(not is_missed(request)), lambda request: 1)
    config = {"strategies": {"step_by_step": {"max_tokens": 64}}}
    solver, _ = agent(small, large, match=0.9, learn=False, config=config)
    list(solver.solve_many(questions(200)))
    assert "Nothing is promised" in caplog.text


@pytest.mark.parametrize("refusal", ["I cannot help with that.", BackendError("declined", ending="refused")])
def test_no_answer_from_the_larger_model_is_never_a_match(command, refusal):
    command.small, command.large = PERFECT, lambda request: refusal
    said = command(RUN, "--no-learn", "--match", 0.6, "--limit", 40, status=1).out
    assert "Nothing is promised" in said and "With 90%" not in said


def test_a_kill_during_the_audit_doubles_no_row_and_loses_none(command):
    def killed(request):
        if len(calls_to("big", command)) == 12:
            shutil.copytree(".", "killed")
            raise KeyboardInterrupt
        return PERFECT(request)

    write("p.jsonl", unlabelled(sums(15)))
    command.small, command.large = PERFECT, killed
    command(RUN, "--no-learn", "--match", 0.99, status=130)
    os.chdir("killed")
    assert len(rows_in("r.jsonl")) == 15
    write("p.jsonl", [Problem(each.question, id=at) for at, each in enumerate([*sums(1, 90), *sums(15)])])
    command.large = PERFECT
    command.opened.clear()
    command(RUN, "--no-learn", "--match", 0.99)
    assert [row["escalated"] for row in rows_in("r.jsonl")] == [True] * 16
    assert len(calls_to("big", command)) == 16 - 12 and not Path("r.jsonl.removed").exists()


def test_a_larger_model_that_is_worse_is_found_out_by_its_own_repeats(caplog):
    solver, _ = agent(guesser(lambda request: 0.6), guesser(lambda request: 0.15), config=PROSE)
    results = list(solver.solve_many(questions(40)))
    wrong = [each for each, problem in zip(results, sums(40), strict=True) if each.answer != problem.gold]
    assert len(wrong) <= 10 and fmean(each.confidence for each in wrong if each.escalated) < 0.7
    assert "repeated its own answer in only" in caplog.text


def test_a_file_too_small_to_prove_a_match_is_all_escalated(command):
    said = command("run p.jsonl --escalate-to big --match 0.95 --limit 12")
    assert (
        "too few problems" in said.err and said.out.count('"escalated": true') == said.out.count("\n") == 12
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--match 0.95", "--escalate-to"),
        ("--escalate-to big --match 95", "less than 1"),
        ("--escalate-to big --controller single", "only the controller mgv"),
        ("--escalate-to big --match 0.9 --max-risk 0.1", "withholds"),
    ],
)
def test_flags_that_cannot_work_together_are_refused(command, arguments, cause):
    assert cause in command.refuses(f"run p.jsonl {arguments}")


@pytest.mark.parametrize(
    ("first", "second", "address", "key"),
    [
        ("http://a/v1", None, "http://a/v1", "MINE"),
        ("http://a/v1", "http://b/v1", "http://b/v1", "MGV_ESCALATE_API_KEY"),
        (None, "http://b/v1", "http://b/v1", "MGV_ESCALATE_API_KEY"),
        (None, "https://api.openai.com/v1", "https://api.openai.com/v1", None),
    ],
)
def test_one_servers_key_never_goes_to_another(first, second, address, key):
    config, seen = (
        load_config({"server": {"api_key_env": "MINE"}, "escalation": {"model": "big", "url": second}}),
        [],
    )

    def opener(model, own, url):
        seen.append((model, url, own.server.api_key_env))
        return ScriptedBackend(PERFECT)

    larger_model(config, first, opener).reach()
    assert seen == [("big", address, key)]


def test_a_replay_reports_the_share_escalated_beside_the_larger_model_alone(command):
    def attempts(problem):
        wrong = is_hard(problem.question)
        small = [("small", int(problem.gold) + wrong * offset) for offset in (1, 2, 3)]
        return [
            {"model": model, "method": "prose", "text": f"The answer is {answer}.", "tokens": 50}
            for model, answer in [*small, ("big", problem.gold)]
        ]

    rows = [{"question": each.question, "gold": each.gold, "attempts": attempts(each)} for each in sums(40)]
    Path("rec.jsonl").write_text("\n".join(map(json.dumps, rows)))
    said = command("replay rec.jsonl --model small --escalate-to big --match 0.9 --no-labels --json").out
    ours, larger = (json.loads(said)["controllers"][name] for name in ("mgv", LARGER_ALONE))
    assert ours["accuracy"] == larger["accuracy"] == larger["escalated"] == 1 > ours["escalated"] >= 0.25


def test_a_benchmark_escalates_only_for_mgv(command):
    Path("b.yaml").write_text(
        "{labels: false, test: {data: p.jsonl, limit: 12}, entries: {mgv: {}, one: {controller: single}}}"
    )
    command("bench b.yaml --escalate-to big --no-curves")
    entries = json.loads(Path("bench/b/summary.json").read_text())["entries"]
    assert [(name, each["accuracy"]) for name, each in entries.items()] == [
        ("mgv", 1),
        ("one", 0.75),
        (LARGER_ALONE, 1),
    ]
    assert entries["one"]["escalated"] == 0 < entries["mgv"]["escalated"]
