"""`mgv replay` on recordings of replies, of thoughts with probes, and of answers alone."""

import gzip
import json
import math
from pathlib import Path

import pytest

from mgv_llm.backends.prefix_cache import PrefixCache
from mgv_llm.backends.replay import SOLUTION_TOKENS
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Prompt, Reply, Tokens
from tests.fakes import sums


def attempt(method, answer, tokens=100, model="big", **more):
    text = {
        "direct": f"{answer}",
        "prose": f"It adds up. The answer is {answer}.",
        "program": "ans = helper()",
    }
    return {
        "model": model,
        "method": method,
        "text": text[method],
        "answer": answer,
        "tokens": tokens,
        **more,
    }


def record(attempts_for, problems=None, name="r.jsonl.gz"):
    rows = (
        {"id": each.id, "question": each.question, "gold": each.gold, "attempts": attempts_for(each.gold)}
        for each in problems or sums(12)
    )
    Path(name).write_bytes(gzip.compress("\n".join(map(json.dumps, rows)).encode()))


def replayed(mgv, flags=""):
    return json.loads(mgv(f"replay r.jsonl.gz --json --no-labels {flags}").out)["controllers"]


def test_the_hand_written_loops_cost_what_their_rules_say(mgv):
    record(lambda gold: [attempt("prose", gold)] * 5 + [attempt("program", "0", 10)] * 2)
    found = {
        name: (each["accuracy"], each["tokens"]) for name, each in replayed(mgv).items() if name != "mgv"
    }
    assert found == {
        "one attempt, program": (0, 10),
        "one attempt, prose": (1, 100),
        "lead of 2, program": (0, 20),
        "lead of 2, prose": (1, 200),
        "lead of 2, in turn": (1, 420),  # two each, and then two more in prose
        "vote of 8, program": (0, 20),
        "vote of 8, prose": (1, 500),
        "vote of 8, in turn": (1, 520),
    }


def test_the_products_prompt_is_charged_at_a_quarter_and_from_the_cache_at_a_fortieth(mgv):
    record(lambda gold: [attempt("prose", gold)] * 2, sums(1))
    asked = load_config().strategies["step_by_step"].prompt.replace("{question}", sums(1)[0].question)
    prompt, found = (
        math.ceil(len(f"Question: {asked}\nAnswer:") / 3.5),
        replayed(mgv, "--controller vote-lead"),
    )
    assert found["one attempt, prose"]["cost"] == pytest.approx(100 + prompt / 4)
    assert found["lead of 2, prose"]["cost"] == pytest.approx(200 + prompt / 4 + prompt / 40)
    assert found["vote-lead"]["cost"] == pytest.approx(found["lead of 2, prose"]["cost"])


def test_a_method_is_offered_only_while_it_has_unused_attempts(mgv):
    record(lambda gold: [attempt("prose", None), attempt("program", None, 10), attempt("program", None, 10)])
    assert (replayed(mgv)["mgv"]["samples"], replayed(mgv)["mgv"]["tokens"]) == (3, 120)


def test_answers_are_read_from_the_text_and_a_programs_from_its_result(mgv):
    record(lambda gold: [{**attempt("prose", gold), "answer": "misread"}])
    assert replayed(mgv)["mgv"]["accuracy"] == 1
    record(lambda gold: [attempt("program", gold), {**attempt("prose", gold), "text": None}])
    assert {each["accuracy"] for each in replayed(mgv).values()} == {1}


def test_the_monitor_reads_a_recorded_probability(mgv):
    def letters(gold):
        return [
            attempt("direct", gold, 1, logprob=-0.01)
            if int(gold) % 2
            else attempt("direct", "0", 1, logprob=-1)
        ]

    record(letters)
    found = replayed(mgv)["mgv"]
    assert (found["accuracy"], found["auroc"], found["difficulty_auroc"]) == (0.5, 1, 1)


def test_without_labels_neither_gold_nor_the_verdicts_change_what_is_spent(mgv):
    def spent(correct):
        answers = "1", "2", "1", "1"
        record(lambda _: [attempt(x, a, correct=correct) for a in answers for x in ("prose", "program")])
        return replayed(mgv, "--curves --controller mgv --controller acquisition")

    wrong, right = spent(False), spent(True)
    assert {name: each["cost"] for name, each in wrong.items()} == {
        n: each["cost"] for n, each in right.items()
    }
    assert (wrong["mgv, high effort"]["accuracy"], right["mgv, high effort"]["accuracy"]) == (0, 1)


def test_a_model_is_chosen_by_name(mgv):
    record(lambda gold: [attempt("prose", gold), attempt("prose", "0", model="small")])
    assert "several models; choose one with --model: big, small" in mgv.refuses("replay r.jsonl.gz")
    assert "no model 'tiny'" in mgv.refuses("replay r.jsonl.gz --model tiny")
    assert [replayed(mgv, f"--model {name}")["mgv"]["accuracy"] for name in ("big", "small")] == [1, 0]
    assert "| one attempt, prose | 100.0%" in mgv("replay r.jsonl.gz --model big").out


@pytest.mark.parametrize(("change", "named"), [({"method": "guess"}, "method"), ({"tokens": -1}, "tokens")])
def test_a_malformed_attempt_is_named(mgv, change, named):
    record(lambda gold: [attempt("prose", gold) | change])
    assert "line 1" in (said := mgv.refuses("replay r.jsonl.gz")) and named in said


def test_a_cache_holds_what_an_earlier_prompt_began_with():
    cache, examples = PrefixCache(), (("An example " * 40, "Its solution."),)

    def cached(message, turns=()):
        return cache.charge(Prompt(message, turns=turns), Reply("", "stop", Tokens(1, 100))).prompt_cached

    first, second = "a" * 200, "b" * 200
    assert [cached(first), cached(second), cached(first)] == [0, 0, 100]
    assert 45 < cached(f"{first}\n\n{second}") < 55
    assert cached(first, examples) == 0 and 60 < cached(second, examples) < 75


def thought(answer, probes=(), tokens=3000, **more):
    """Each probe is its place, its answer and that answer's log-probability."""
    recorded = [
        {"at": at, "answer": said, "logprobs": [x, 0, 0], "answer_tokens": 2} for at, said, x in probes
    ]
    return {
        "model": "big",
        "method": "thought",
        "answer": answer,
        "tokens": tokens,
        "probes": recorded,
        **more,
    }


def test_a_policy_pays_for_the_thought_up_to_a_probe_and_for_the_probe(mgv):
    record(
        lambda gold: [
            thought(gold, [(200 * n, "1" if n < 4 else gold, -0.5 if n < 4 else 0) for n in range(1, 9)])
        ]
    )
    found = replayed(mgv)
    assert (found["one attempt, thought"]["accuracy"], found["one attempt, thought"]["tokens"]) == (1, 3000)
    # Dynasor ends at the third probe, and DEER at the fourth, whose trial answers take 3 tokens.
    assert (found["dynasor"]["accuracy"], found["dynasor"]["tokens"]) == (0, 600 + 3 * 2 + SOLUTION_TOKENS)
    assert (found["deer"]["accuracy"], found["deer"]["tokens"]) == (1, 800 + 4 * 3 + SOLUTION_TOKENS)
    assert found["fixed-budget"]["tokens"] == 3000
    assert found["mgv"]["accuracy"] == 1 and 800 + SOLUTION_TOKENS < found["mgv"]["tokens"] < 2000
    assert found["deer"]["cost"] > found["deer"]["tokens"] + 2 * (200 + 400 + 600) / 40


def test_what_follows_an_exit_changes_nothing(mgv):
    def spent(ending, tokens):
        record(lambda gold: [thought(ending, [(200 * n, gold, 0) for n in range(1, 9)], tokens)], sums(3))
        return replayed(mgv, "--controller deer")["deer"]

    assert spent("1", 3000) == spent("2", 9000)


def test_a_thought_that_its_source_cut_still_gives_its_answer(mgv):
    record(lambda gold: [thought(gold, [(200, "1", -3)], finished=False)], sums(2))
    assert replayed(mgv, "--controller single")["single"]["accuracy"] == 1


def test_quick_attempts_and_thoughts_are_drawn_apart(mgv):
    record(lambda gold: [attempt("prose", "1"), attempt("prose", "2"), thought(gold)])
    found = replayed(mgv)
    assert (found["mgv"]["accuracy"], found["one attempt, prose"]["accuracy"]) == (1, 0)
    assert 3000 < found["mgv"]["tokens"] <= 3200


def samples(*rows):
    Path("r.jsonl.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, rows)).encode()))


def test_on_answers_alone_the_votes_cost_what_their_rules_say(mgv):
    samples(*({"gold_answer": "7", "all_answers": [[answer, 100]] * 80} for answer in "7778"))
    found = replayed(mgv, "--shuffles 1")
    names = "single", "self-consistency", "adaptive-consistency", "vote-lead"
    # The Beta rule stops at 4 to 0, where 1 - 2**-5 first reaches 0.95.
    assert [found[name]["tokens"] for name in names] == [100, 4000, 400, 200]
    assert {each["accuracy"] for each in found.values()} == {0.75}


def test_a_sample_without_an_answer_has_no_vote(mgv):
    samples({"gold_answer": "7", "all_answers": [["", 1], [None, 1], ["", 1], ["7", 1]]})
    assert replayed(mgv, "--controller self-consistency")["self-consistency"]["accuracy"] == 1


@pytest.mark.parametrize(
    ("row", "named"),
    [
        ({"gold_answer": "1", "all_answers": ["1"]}, "all_answers"),
        ({"all_answers": [["1", 5]]}, "gold_answer"),
    ],
)
def test_a_malformed_row_of_answers_is_named(mgv, row, named):
    samples(row)
    assert "line 1" in (said := mgv.refuses("replay r.jsonl.gz")) and named in said


def test_agreements_with_a_larger_model_do_not_teach_before_its_contradictions(mgv):
    def both(gold):
        small = gold if int(gold) // 3 % 2 else f"{gold}1"  # as sure when it is wrong, which is half the time
        return [attempt("direct", small, 1, "small", logprob=-0.3), attempt("direct", gold, 1)]

    record(both, sums(200))
    assert replayed(mgv, "--model small --escalate-to big")["mgv"]["accuracy"] > 0.95
