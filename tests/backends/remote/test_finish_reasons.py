"""Only a reply that is known to have ended cleanly, on its whole prompt, can give an answer."""

import pytest

from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.problem import Problem
from tests.backends.remote.providers import FINAL, UNCLEAN
from tests.backends.remote.quirky_server import HOSTED, OLLAMA, ask
from tests.commands import rows_in, write

REQUEST = Request(Prompt("Add them"), 50)
each_unclean = pytest.mark.parametrize(("fields", "ending", "passing"), UNCLEAN.values(), ids=UNCLEAN)
CUTS = {"to the context": lambda context: context, "to half of it": lambda context: context // 2 + 2}


@each_unclean
def test_an_unclean_ending_is_an_error_with_its_name_and_its_bill(connect, fields, ending, passing):
    server, backend = connect(ends=lambda message: "Add" in message and fields)
    failure = ask(backend, REQUEST)
    assert (failure.ending, failure.passing) == (ending, passing)
    assert (failure.generated, failure.prompt) == server.billed
    tries = sum("Add" in str(body) for body in server.bodies)
    assert tries == {"corrupted": 6, "overloaded": 6, "unknown": 2}.get(ending, 1)


@each_unclean
def test_a_run_reads_no_answer_from_a_fragment_and_a_resume_retries_what_may_pass(
    mgv, serve, fields, ending, passing
):
    server = serve(
        **HOSTED, script=lambda _: "The answer is 15 7", ends=lambda said: "pens" in said and fields
    )
    write("p.jsonl", [Problem("How many pens are 150 and 7?", "157")])
    run = f"run p.jsonl --out r.jsonl --base-url {server.url} --controller single"
    mgv(run, status=1)
    (row,) = rows_in("r.jsonl")
    assert row["answer"] is None and row["error"]
    server.quirks.ends, server.quirks.script = lambda said: None, lambda _: "The answer is 157"
    mgv(run, status=1 if ending == "filtered" else 0)
    assert rows_in("r.jsonl")[-1]["answer"] == (None if ending == "filtered" else "157")


@pytest.mark.parametrize(
    ("reason", "finish"),
    [
        ("eos", "stop"),
        ("end_turn", "stop"),
        ("MAX_TOKENS", "length"),
        ("model_context_window_exceeded", "length"),
    ],
)
def test_other_words_for_an_end_or_a_limit_are_known(connect, reason, finish):
    server, backend = connect()
    server.quirks.gives_up = [reason]
    assert ask(backend, REQUEST).finish == finish


@pytest.mark.parametrize(
    "quirks",
    [
        {"at_limit": "stop"},
        {"gives_up": ["length"], "last_chunk": "stop"},
        {"ends": lambda message: {"finish_reason": "stop", "native_finish_reason": "MAX_TOKENS"}},
    ],
    ids=["at the limit", "in a later chunk", "beside the provider's word"],
)
def test_a_gateways_stop_does_not_hide_a_reply_that_ran_out(connect, quirks):
    server, backend = connect(**HOSTED)
    vars(server.quirks).update(quirks, script=lambda _: "So" + " very" * (40 if "ends" in quirks else 60))
    assert ask(backend, REQUEST).finish == "length"


def test_a_providers_own_word_for_a_clean_ending_need_not_be_known(connect):
    _, backend = connect(ends=lambda message: {"finish_reason": "stop", "native_finish_reason": "completed"})
    assert ask(backend, REQUEST).finish == "stop"


def test_a_refusal_in_a_plain_response_is_quoted(connect):
    server, backend = connect()
    choice = {"message": {"content": None, "refusal": "I cannot help."}, "finish_reason": "stop"}
    server.quirks.faults = [(200, {}, {"choices": [choice]})]
    assert "refused to answer (refusal: I cannot help.)" in str(ask(backend, REQUEST))


def test_a_filter_that_stops_the_trial_calls_does_not_stop_the_start(connect):
    _, backend = connect(ends=lambda message: "fox" in message and {"finish_reason": "recitation"})
    assert ask(backend, REQUEST).finish == "stop"


@pytest.mark.parametrize(
    ("name", "ending", "advice"),
    [("too long", "refused", "larger context"), ("azure's filter", "filtered", "filter settings")],
)
def test_a_refused_prompt_is_named_with_what_would_help(connect, name, ending, advice):
    server, backend = connect()
    server.quirks.faults = [FINAL[name]]
    failure = ask(backend, REQUEST)
    assert failure.ending == ending and advice in str(failure)


@pytest.mark.parametrize("stop", [(), ("\n",)], ids=["counted", "hung up on"])
@pytest.mark.parametrize("cuts_to", CUTS.values(), ids=CUTS)
def test_a_prompt_that_was_cut_is_noticed_however_little_it_lost(connect, cuts_to, stop):
    _, backend = connect(**OLLAMA, context=3000, cuts_to=cuts_to)
    fits, too_long = (ask(backend, Request(Prompt("1+" * pairs), 50, stop=stop)) for pairs in (1490, 1505))
    assert (fits.finish, too_long.ending, too_long.passing) == ("stop", "truncated", True)
    assert "OLLAMA_CONTEXT_LENGTH" in str(too_long)


def test_a_question_that_gave_way_to_later_turns_is_noticed(connect):
    _, backend = connect(**OLLAMA, context=1000, cuts_to=CUTS["to the context"])
    failure = ask(backend, Request(Prompt("Go on", turns=(("word " * 50, "note " * 960),)), 50))
    assert (failure.ending, failure.passing) == ("truncated", False)


def test_a_paid_server_is_not_asked_to_read_a_long_prompt_twice(connect, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "secret")
    server, backend = connect(**HOSTED)
    assert (ask(backend, Request(Prompt("word " * 5000), 50)).finish, len(server.bodies)) == ("stop", 1)


def test_rows_that_were_cut_are_answered_by_a_resume_on_a_larger_context(mgv, serve):
    server = serve(**OLLAMA, context=4096, cuts_to=CUTS["to the context"])
    write(
        "p.jsonl", [Problem(f"Ann has 3 pens and buys 4.{' Well.' * n} How many?", "7", n) for n in (1, 2500)]
    )
    run = f"run p.jsonl --out r.jsonl --base-url {server.url} --controller single"
    assert "OLLAMA_CONTEXT_LENGTH" in mgv(run, status=1).err
    assert {row["id"]: row["answer"] for row in rows_in("r.jsonl")} == {1: "7", 2500: None}
    server.quirks.context = 8192
    mgv(run)
    assert [row["answer"] for row in rows_in("r.jsonl")] == ["7", "7"]
