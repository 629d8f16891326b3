import pytest

from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Abilities, Prompt, Request
from mgv_llm.errors import MGVError
from tests.backends.remote.quirky_server import BASE, HOSTED, LLAMA_CPP, OLLAMA, ask

CONFIG = load_config()
SOLUTION = "So 3 + 4 = 7.\nThe answer is 7."


@pytest.mark.parametrize(
    ("quirks", "name", "logprobs", "scores", "continues"),
    [
        ({}, "tiny@top-k", "top-k", True, True),
        (LLAMA_CPP, "tiny@top-k", "top-k", False, True),
        (OLLAMA, "tiny@top-k", "top-k", False, True),
        (BASE, "tiny@top-k", "top-k", True, True),
        (HOSTED, "tiny@text", None, False, False),
        ({"prefill": None}, "tiny@top-k", "top-k", True, False),
        ({"prefill": "echo"}, "tiny@top-k", "top-k", True, False),
        ({"most_logprobs": 5}, "tiny@top-k", "top-k", True, True),
        ({"refuses": ("logprobs",)}, "tiny@text", None, True, True),
    ],
)
def test_abilities_are_those_the_server_shows(connect, quirks, name, logprobs, scores, continues):
    _, backend = connect(**quirks)
    assert (*backend.former_names, backend.abilities) == (name, Abilities(logprobs, scores, False, continues))


def test_only_what_is_refused_is_left_out(connect, caplog):
    server, backend = connect(refuses=("max_tokens", "temperature", "system"))
    assert (
        ask(backend, Request(Prompt("Q", system="S"), 50, temperature=0.7, seed=2**40 + 5)).text == SOLUTION
    )
    (body,) = server.bodies
    assert body["messages"] == [{"role": "user", "content": "S\n\nQ"}]
    assert (body["max_completion_tokens"], body["seed"]) == (50, 5)
    assert "refuses a temperature" in caplog.text


def test_a_base_model_gets_a_document_and_stops_before_the_next_question(connect):
    server, backend = connect(**BASE, script=lambda _: "It is 7.\nQuestion: And 8?")
    assert ask(backend, Request(Prompt("Q", opening="It"), 50)).text == " is 7."
    assert server.bodies[0]["prompt"] == "Question: Q\nAnswer: It"


@pytest.mark.parametrize(
    ("end", "key"), [("", "messages"), ("/v1/", "messages"), ("/v1/completions", "prompt")]
)
def test_the_address_may_omit_the_version_or_choose_the_endpoint(serve, end, key):
    server = serve()
    RemoteBackend(server.url.removesuffix("/v1") + end, None, CONFIG)
    assert all(key in body for body in server.bodies)


@pytest.mark.parametrize(
    ("models", "named", "message"),
    [
        (("a", "b"), None, "--model; it has a, b"),
        (("a", "b"), "c", "no model 'c'; it has a, b"),
        (("a",), "c", "no model 'c'; it has a"),
        ((), "c", "cannot use 'c'.*no such model"),
    ],
)
def test_a_model_that_is_not_there_is_named(serve, models, named, message):
    with pytest.raises(MGVError, match=message):
        RemoteBackend(serve(models=models).url, named, CONFIG)


def test_a_server_that_lists_no_models_works_with_a_name(serve):
    assert RemoteBackend(serve(faults=[(404, {}, "")]).url, "tiny", CONFIG).former_names == ("tiny@top-k",)


@pytest.mark.parametrize(
    "listing", [(200, {}, "<html>"), (200, {}, [7]), (200, {}, {"data": None}), (418, {}, ""), (503, {}, "")]
)
def test_a_list_of_models_that_cannot_be_read_is_not_needed_with_a_name(serve, listing):
    assert RemoteBackend(serve(lists=listing).url, "tiny", CONFIG).former_names == ("tiny@top-k",)


def test_a_bare_list_of_models_is_read(serve):
    server = serve(lists=(200, {}, [{"id": "tiny"}]))
    assert RemoteBackend(server.url, None, CONFIG).former_names == ("tiny@top-k",)


def test_the_servers_own_words_are_shown_for_a_model_that_it_does_not_list(serve):
    refusal = (400, {}, {"error": {"message": "It is enabled only for api versions 2024-12-01 and later"}})
    with pytest.raises(MGVError, match=r"no model 'c'.*only for api versions.*/openai/v1"):
        RemoteBackend(serve(models=("a", "b"), objects=lambda body: refusal).url, "c", CONFIG)


def test_an_address_with_the_wrong_path_gets_a_hint(serve):
    with pytest.raises(MGVError, match=r"404: Resource not found.*/openai/v1"):
        RemoteBackend(serve(path="/openai/v1").url.removesuffix("/openai/v1"), "tiny", CONFIG)


@pytest.mark.parametrize(("owner", "called"), [("sglang", "tiny:mine"), ("vllm", "mine")])
def test_an_adapter_is_called_as_its_server_needs(serve, owner, called):
    server = serve(adapters={"mine": str}, listed={"owned_by": owner})
    RemoteBackend(server.url, "mine", CONFIG)
    assert {body["model"] for body in server.bodies} == {called}


def test_a_stated_switch_makes_the_model_think(serve):
    server = serve(thinking="details", wakes=lambda body: body.get("ponder"))
    stated = {"thinking_on": {"ponder": True}}
    backend = RemoteBackend(server.url, None, load_config({"server": {"abilities": stated}}))
    assert (len(server.bodies), backend.abilities.thinks, backend.abilities.skips_thinking) == (1, True, True)
    spent = [ask(backend, Request(Prompt("Q", think=think), 50)).usage.generated for think in (True, False)]
    assert spent == [3 + 13, 13]


def test_a_server_that_is_down_is_one_error(serve):
    server = serve()
    server.stop()
    with pytest.raises(MGVError, match=f"cannot reach the server at {server.url}"):
        RemoteBackend(server.url, None, CONFIG)


def test_a_busy_server_does_not_pass_for_one_without_logprobs(serve):
    server = serve()
    server.quirks.before = lambda body: "logprobs" in body and server.quirks.faults.append((429, {}, "busy"))
    with pytest.raises(MGVError, match="429"):
        RemoteBackend(server.url, None, CONFIG)


def test_stated_abilities_leave_one_call_to_make(serve):
    server = serve(thinking="details", switch=("quiet", True))
    stated = {"logprobs": 5, "sampling": False, "reasoning_effort": True, "thinking_off": {"quiet": True}}
    backend = RemoteBackend(server.url, None, load_config({"server": {"abilities": stated}}))
    assert (len(server.bodies), backend.abilities) == (
        1,
        Abilities("top-k", False, False, False, True, efforts=True),
    )
    assert ask(backend, Request(Prompt("Yes or No?", think=False), 1)).text == "Yes"
    ask(backend, Request(Prompt("Q"), 50, temperature=0.5, reasoning="high", needs_signals=True))
    body = server.bodies[-1]
    assert (body["top_logprobs"], body["reasoning_effort"], "temperature" in body) == (5, "high", False)


def test_a_minimum_that_is_not_explained_is_found_all_the_same(connect):
    server, backend = connect(objects=lambda body: body["max_tokens"] < 16 and (400, {}, "Bad request"))
    assert ask(backend, Request(Prompt("Q"), 1, temperature=0.5)).text == "So"
    assert [(body["max_tokens"], body["temperature"]) for body in server.bodies] == [(16, 0.5)]


def test_a_key_that_may_not_list_models_needs_a_name(serve):
    with pytest.raises(MGVError, match=r"denied access \(403: Missing scopes\).*--model"):
        RemoteBackend(serve(lists=(403, {}, {"error": "Missing scopes"})).url, None, CONFIG)


@pytest.mark.parametrize("quirks", [{}, {"thinking": "reasoning"}, {"tempered": True}])
def test_what_the_trials_found_is_remembered_until_the_server_answers_otherwise(serve, quirks):
    server = serve(**quirks)
    first = RemoteBackend(server.url, None, CONFIG)
    assert len(server.bodies) > 8
    server.bodies.clear()
    again = RemoteBackend(server.url, None, CONFIG)
    assert (len(server.bodies), again.abilities) == (2, first.abilities)
    request = Request(Prompt("Q", think=False), 50, stop=("=",), needs_signals=True)
    assert ask(first, request).text == ask(again, request).text and server.bodies[-1] == server.bodies[-2]
    server.quirks.logprobs = None
    assert RemoteBackend(server.url, None, CONFIG).abilities.logprobs is None


@pytest.mark.parametrize("provider", ["Fireworks", None])
def test_a_router_is_told_to_choose_a_provider_that_gives_logprobs(connect, provider):
    server, backend = connect(provider=provider)
    ask(backend, Request(Prompt("Q"), 5, needs_signals=True))
    ask(backend, Request(Prompt("Q"), 5))
    assert [body.get("provider") for body in server.bodies] == [
        provider and {"require_parameters": True},
        None,
    ]
