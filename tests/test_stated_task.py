"""A task that the user states reaches the prompts, the glance, the checks, the grading and the store."""

import itertools
import json
import math
import re
import statistics

import pytest

from mgv_llm import MGV, MGVError, Problem
from mgv_llm.answers import AnswerForm
from mgv_llm.extend import Abilities
from mgv_llm.knowledge.store import Store
from tests.commands import mgv  # noqa: F401
from tests.fakes import ScriptedBackend, guesser, is_self_check, sums

TOPICS = ["billing", "delivery", "returns"]
INSTRUCTIONS = "Say which team should handle the ticket."
TICKET = "Is my parcel 3 days late?"


def saying(reply):
    return ScriptedBackend(lambda request: "Yes" if is_self_check(request) else reply)


def leaning(reply, **chances):
    """A model whose first token has these probabilities."""
    backend = saying(reply)
    backend.alternatives = lambda request: tuple((f" {word}", math.log(p)) for word, p in chances.items())
    return backend


def test_instructions_and_labels_reach_every_call_and_check():
    backend, seen = saying("No charge is mentioned. The answer is Delivery."), []

    def check(question, solution, answer):
        seen.append(question)
        return 1.0

    config = {"verifier": {"self_check": True}, "effort": "high"}  # so that the glance does not settle it
    agent = MGV(backend, instructions=INSTRUCTIONS, choices=TOPICS, checks=[check], config=config)
    result = agent.solve(Problem(TICKET, "delivery"))
    assert (result.question, result.answer, result.correct) == (TICKET, "delivery", True)
    assert any(map(is_self_check, backend.requests))
    for request in backend.requests:
        assert INSTRUCTIONS in request.prompt.as_document()
        assert "one of: billing, delivery, returns." in request.prompt.as_document()
    assert set(seen) == {f"{INSTRUCTIONS}\n\n{TICKET}"}


def test_a_model_that_keeps_outside_the_labels_gives_no_answer():
    assert MGV(saying("The answer is damage."), choices=TOPICS).solve(TICKET).answer is None


def glance_of(backend, choices):
    result = MGV(backend, choices=choices, store=":memory:").solve(TICKET)
    (glance, *_) = result.trace.witnesses
    return glance.answer, math.sinh(glance.signals.sureness), glance.tokens.generated


def test_the_glance_reads_the_distribution_over_the_labels():
    backend = leaning("The answer is returns.", delivery=0.6, Delivery=0.2, billing=0.1, a=0.1)
    assert glance_of(backend, TOPICS) == ("delivery", pytest.approx(math.log(8), abs=1e-4), 1)


def test_a_token_that_only_begins_a_label_is_followed_up():
    assert glance_of(leaning("The answer is a refund.", a=0.9), ["account", "refund"])[0] == "refund"
    late = leaning("The answer is very late.", very=0.9)
    assert glance_of(late, ["very early", "very late"])[0] == "very late"


def test_a_whole_word_of_one_label_needs_no_further_call():
    backend = leaning("The answer is something else.", card=0.9)
    assert glance_of(backend, ["card_arrival", "refund"])[::2] == ("card_arrival", 1)


@pytest.mark.parametrize(("effort", "least", "most"), [("low", 0, 0), ("medium", 5, 25), ("high", 60, 100)])
def test_labels_are_reasoned_about_only_where_the_glance_is_least_sure(effort, least, most):
    def chance(text):
        return 0.3 + int(re.search(r"Ticket (\d+)", text)[1]) * 37 % 100 / 200

    backend, topics = saying("The answer is delivery."), [*TOPICS, *(f"topic{n}" for n in range(17))]
    backend.alternatives = lambda request: (
        (" delivery", math.log(p := chance(request.prompt.message))),
        *((f" {other}", math.log((1 - p) / 3)) for other in topics[-3:]),
    )
    agent = MGV(backend, choices=topics, store=":memory:", effort=effort)
    results = list(agent.solve_many([f"Ticket {n} never came." for n in range(100)]))
    reasoned = [chance(each.question) for each in results if each.trace.glance]
    assert least <= len(reasoned) <= most and {each.answer for each in results} == {"delivery"}
    # Apart from a few random checks, they come from the least sure quarter.
    assert effort != "medium" or statistics.median(reasoned) < 0.425


def test_a_label_that_the_model_falls_back_on_is_doubted_unless_it_is_sure():
    topics = [f"{letter}_topic" for letter in "bcdefghijklmnopqrstu"]

    def glance(text):
        """A third of the rows get the first label surely, a third unsurely, and the rest another."""
        number = int(re.search(r"Ticket (\d+)", text)[1])
        return [(topics[0], 0.98), (topics[0], 0.4), (topics[1 + number // 3 % 16], 0.4)][number % 3]

    backend = saying("The answer is b_topic.")
    backend.alternatives = lambda request: (
        (f" {(own := glance(request.prompt.message))[0]}", math.log(own[1])),
        *((f" {other}", math.log((1 - own[1]) / 3)) for other in topics[-3:]),
    )
    agent, rows = MGV(backend, choices=topics, store=":memory:", effort="low"), range(63)
    list(agent.solve_many([f"Ticket {n} never came." for n in rows[:60]]))
    sure, stock, other = (agent.solve(f"Ticket {n} never came.").confidence for n in rows[60:])
    assert stock < other - 0.01 and sure > 0.85


def test_reasoning_about_a_label_is_kept_short():
    topics = itertools.cycle(TOPICS)
    backend = ScriptedBackend(
        lambda request: f"Let me see. The answer is {next(topics)}.", abilities=Abilities(None)
    )
    assert MGV(backend, choices=TOPICS, config={"cost": {"token_price": 0}}).solve(TICKET).attempts == 3
    assert max(request.max_tokens for request in backend.requests) == 256


def test_a_larger_model_has_its_whole_allowance_for_a_label():
    larger = ScriptedBackend(lambda request: "The answer is delivery.", name="big")
    assert MGV(saying("Who knows?"), choices=TOPICS, escalate_to=larger).solve(TICKET).escalated
    assert larger.requests[0].max_tokens == 2048


def test_options_come_from_the_form_and_not_from_the_text():
    problem = Problem(
        "Pick the tree: cod [first], oak [second]", "B", form=AnswerForm("option", ("cod", "oak"))
    )
    agent = MGV(saying("The answer is oak."))
    result = agent.solve(problem)
    assert (result.answer, result.correct, result.trace.kind) == ("B", True, "choice")
    assert agent.feedback(result, "oak").correct


def test_attempts_agree_by_the_form():
    replies = iter(["The answer is 3, 60."] + ["The answer is 60, 3."] * 20)
    result = MGV(ScriptedBackend(lambda request: next(replies)), answer_type="parts").solve("Give both.")
    assert [each.group for each in result.trace.witnesses][:2] == [0, 1]


def test_a_literal_is_graded_as_one_by_feedback():
    agent = MGV(saying("The answer is 42"), answer_type="literal")
    result = agent.solve("What does f return?")
    assert (agent.feedback(result, "[42]").correct, agent.feedback(result, "42").correct) == (False, True)


def test_labels_under_one_task_calibrate_no_other(tmp_path):
    def agent(instructions):
        backend = ScriptedBackend(guesser(lambda request: 0.8))
        return MGV(backend, store=tmp_path / "k.db", instructions=instructions)

    list(agent("Add them.").solve_many(sums(120)))
    fresh = sums(61)[-1].question.replace("Ana", "Bo")
    calibrated = [agent(each).solve(fresh).calibrated for each in ("Add  them.", "Round up.", None)]
    assert calibrated == [True, False, False]
    assert len(Store(tmp_path / "k.db").models()) == 3


@pytest.fixture
def sheet(mgv, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("text,label\nWhere is the van?,delivery\nCharged 2 times,billing\n")
    (tmp_path / "task.txt").write_text(f"\ufeff{INSTRUCTIONS}\r\n", encoding="utf-8")
    mgv.script = lambda request: "The answer is delivery."
    return mgv


def test_a_sheet_is_labelled_from_the_command_line(sheet, tmp_path):
    command = "run t.csv --choices billing,delivery,returns --instructions @task.txt --out r.jsonl"
    sheet(command)
    rows = map(json.loads, (tmp_path / "r.jsonl").read_text().splitlines())
    assert sorted((row["answer"], row["correct"]) for row in rows) == [
        ("delivery", False),
        ("delivery", True),
    ]
    assert sheet.opened[-1].requests[0].prompt.message.startswith(f"{INSTRUCTIONS}\n\n")
    sheet(command)
    assert sheet.opened[-1].requests == []
    (tmp_path / "task.txt").write_text("Say which team caused it.")
    assert "--out" in sheet(command, status=2).err


def test_feedback_reads_labels_in_the_form_of_the_run(sheet, tmp_path):
    sheet("run t.csv --choices billing,delivery --instructions Sort. --answer-field label --out r.jsonl")
    said = sheet("feedback r.jsonl --labels t.csv")
    assert ("2 of 2 results; 1 were right" in said.out, "warning" in said.err) == (True, False)
    assert "damage" in sheet("feedback r.jsonl --id 0 --gold damage", status=2).err


def test_forgetting_a_model_forgets_each_of_its_tasks(sheet):
    sheet("run t.csv --choices billing,delivery")
    sheet("run t.csv --choices billing,delivery,returns")
    assert len(re.findall("Forgot 2 episodes", sheet("knowledge forget scripted").out)) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"instructions": "@missing.txt"}, "cannot read missing.txt"),
        ({"choices": "billing"}, "only choice"),
        ({"choices": [True, False]}, "put such a label in quotes"),
        ({"answer_type": "integer"}, "answer type must be"),
    ],
)
def test_a_task_that_makes_no_sense_is_refused(arguments, cause):
    with pytest.raises(MGVError, match=cause):
        MGV(saying(""), **arguments)
