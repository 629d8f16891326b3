"""A client that was written against a release still gets its replies."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

SUM = "What is 3 plus 4?"
CHAT = {"model": "mgv", "messages": [{"role": "user", "content": SUM}]}
OWN = {"answer", "confidence", "calibrated", "abstained", "difficulty", "strategy", "attempts", "episode"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Of `mgv serve` on a model that is always right."""
    code = "from tests import driver; driver.SCRIPT = driver.adder(lambda request: 1); driver.main()"
    flags = "--host 127.0.0.1 --port 0 --model org/m --controller single --max-body 5000 --max-queue 4"
    store = tmp_path_factory.mktemp("served") / "k.db"
    with subprocess.Popen(
        [sys.executable, "-c", code, "serve", *flags.split(), "--store", store],
        stderr=subprocess.PIPE,
        text=True,
        cwd=Path(__file__).parents[2],
        env=os.environ | {"MGV_API_KEY": "sesame"},
    ) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+", process.stderr.readline())[0]
            headers = {"authorization": "Bearer sesame"}
            with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=60) as http:
                yield http
        finally:
            process.kill()


def chat(client, **fields):
    return client.post("/v1/chat/completions", json=CHAT | fields)


def test_a_completion_has_its_fields_and_takes_feedback(client):
    reply = chat(client).json()
    (choice,), usage = reply["choices"], reply["usage"]
    assert re.search(r"The answer is 7\.?$", choice["message"]["content"])
    assert (reply["object"], reply["model"], choice["finish_reason"]) == ("chat.completion", "mgv", "stop")
    assert reply["mgv"].keys() >= OWN and reply["id"] == f"chatcmpl-{reply['mgv']['episode']}"
    assert usage["total_tokens"] == usage["prompt_tokens"] + usage["completion_tokens"] > 0
    assert usage["prompt_tokens_details"]["cached_tokens"] == 0
    taught = client.post("/v1/feedback", json={"id": reply["id"], "gold": "7"}).json()
    assert (taught["id"], taught["correct"]) == (reply["id"], True)


def test_a_stream_has_the_role_the_text_the_confidence_and_the_usage(client):
    text = chat(client, stream=True, stream_options={"include_usage": True}).text
    *events, end = re.findall(r"(?m)^data: (.*)", text)
    *chunks, last = map(json.loads, events)
    assert (end, chunks[0]["choices"][0]["delta"]["role"]) == ("[DONE]", "assistant")
    assert "The answer is 7" in "".join(each["choices"][0]["delta"].get("content") or "" for each in chunks)
    (finished,) = (each for each in chunks if each["choices"][0]["finish_reason"])
    assert finished["mgv"].keys() >= OWN and last["usage"]["completion_tokens"] > 0


@pytest.mark.parametrize("field", ["max_tokens", "max_completion_tokens"])
def test_a_token_limit_is_a_hard_budget(client, field):
    reply = chat(client, **{field: 3}).json()
    assert (reply["usage"]["completion_tokens"], reply["choices"][0]["finish_reason"]) == (3, "length")


def test_the_ignored_fields_and_text_parts_are_taken(client):
    ignored = {
        **{"temperature": 1, "top_p": 0.5, "top_k": 5, "min_p": 0.1, "seed": 1, "reasoning_effort": "low"},
        **{"frequency_penalty": 1, "presence_penalty": 1, "repetition_penalty": 1.1, "verbosity": "low"},
        **{"user": "u", "metadata": {"a": "b"}, "store": False, "service_tier": "auto"},
        **{"parallel_tool_calls": False, "safety_identifier": "s", "prompt_cache_key": "k"},
        **{"n": 1, "logprobs": False, "tools": None, "stop": None, "logit_bias": None},
    }
    messages = [{"role": "user", "content": [{"type": "text", "text": SUM}]}]
    assert chat(client, messages=messages, **ignored).json()["mgv"]["answer"] == "7"


def test_the_models_are_the_controllers_and_the_underlying_one(client, surface):
    assert {each["id"] for each in client.get("/v1/models").json()["data"]} >= {
        *surface["controllers"],
        "org/m",
    }
    assert client.get("/v1/models/flavell").json()["id"] == "flavell"
    assert chat(client, model="org/m").json()["model"] == "single"


def test_responses_and_plain_completions(client):
    first = client.post("/v1/responses", json={"model": "mgv", "input": SUM, "max_output_tokens": 999}).json()
    assert "The answer is 7" in first["output"][-1]["content"][0]["text"] and first["mgv"].keys() >= OWN
    following = {"model": "mgv", "input": SUM, "previous_response_id": first["id"]}
    assert client.post("/v1/responses", json=following).json()["mgv"]["answer"] == "7"
    batch = client.post("/v1/completions", json={"model": "mgv", "prompt": [SUM, "What is 1 plus 1?"]}).json()
    assert [each["mgv"]["answer"] for each in batch["choices"]] == ["7", "2"]


def test_health_needs_no_key_and_errors_keep_their_status_and_shape(client):
    stranger = {"authorization": ""}
    assert client.get("/health", headers=stranger).json() == {"status": "ok"}
    refusals = [
        (400, chat(client, n=2)),
        (401, client.get("/v1/models", headers=stranger)),
        (404, chat(client, model="nobody")),
        (404, client.get("/v1/nothing")),
        (404, client.post("/v1/feedback", json={"id": "chatcmpl-0", "gold": "7"})),
        (413, chat(client, user="u" * 5000)),
    ]
    for status, reply in refusals:
        assert reply.status_code == status
        assert reply.json()["error"].keys() >= {"message", "type", "param", "code"}
