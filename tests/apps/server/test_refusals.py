import json

import pytest

from mgv_llm.apps.server.access import check_exposure
from mgv_llm.errors import MGVError

CHAT = "/v1/chat/completions"
USER = {"role": "user", "content": "What is 3 plus 4?"}
BODY = {"model": "mgv", "messages": [USER]}
JSON = {"Content-Type": "application/json"}


def refusal(response):
    error = response.json()["error"]
    assert set(error) == {"message", "type", "param", "code"} and error["message"]
    return response.status_code, error["param"]


def test_what_cannot_be_honoured_is_named(serve):
    served = serve()
    image = {"role": "user", "content": [{"type": "image_url", "image_url": {"url": "data:,"}}]}
    for fields, param in [
        ({"n": 2}, "n"),
        ({"tools": [{"type": "function"}]}, "tools.0"),
        ({"tools": [{"name": "add"}], "tool_choice": {"name": "other"}}, "tool_choice"),
        ({"tool_choice": "required"}, "tool_choice"),
        ({"response_format": {"type": "yaml"}}, "response_format.type"),
        ({"stop": [7]}, "stop.0"),
        ({"temperature": -1}, "temperature"),
        ({"logprobs": True}, "logprobs"),
        ({"max_token": 5}, "max_token"),
        ({"max_tokens": 0}, "max_tokens"),
        ({"max_tokens": True}, "max_tokens"),
        ({"model": None}, "model"),
        ({"messages": [image]}, "messages.0"),
        ({"messages": [USER, {"role": "judge", "content": "7"}]}, "messages.1"),
        ({"messages": [{"role": "assistant", "tool_calls": [{}]}, USER]}, "messages.0.tool_calls.0.function"),
        ({"messages": [{"role": "assistant", "content": "It is"}]}, "messages"),
        ({"messages": [{"role": "user", "content": " "}]}, "messages"),
        ({"messages": []}, "messages"),
    ]:
        assert refusal(served.http.post(CHAT, json=BODY | fields)) == (400, param), fields
    for body in (b"", b"{", b"[]", b"\xff", b"[" * 5000, json.dumps(BODY | {"model": "\ud800"}).encode()):
        assert refusal(served.http.post(CHAT, content=body, headers=JSON)) == (400, None)
    assert refusal(served.http.post(CHAT, json=BODY | {"model": "other"})) == (404, "model")
    assert refusal(served.http.get("/docs")) == (404, None)
    assert refusal(served.http.get(CHAT)) == (405, None)
    assert served.backend.requests == []


def test_the_body_limit_is_exact_with_or_without_a_length(serve):
    served = serve(max_body=200)
    for size, status in ((200, 200), (201, 413)):
        body = json.dumps(BODY).ljust(size).encode()
        for content in (body, iter([body[:150], body[150:]])):
            assert served.http.post(CHAT, content=content, headers=JSON).status_code == status


def test_a_key_guards_all_but_health(serve):
    served = serve(key="sesame")
    guarded = [
        ("POST", f"/v1/{path}") for path in ("chat/completions", "completions", "responses", "feedback")
    ]
    guarded += [("GET", "/v1/models"), ("GET", "/v1/models/mgv")]
    for given in (b"", b"Bearer sesam", b"Bearer sesame1", b"Basic sesame", b"Bearer \xe9"):
        for method, path in guarded:
            assert refusal(served.http.request(method, path, headers={"Authorization": given}))[0] == 401
    assert served.http.get("/health").status_code == 200
    assert served.ask(extra_headers={"Host": "proxy.example"}).mgv["answer"] == "7"


def test_without_a_key_a_web_page_cannot_get_in(serve):
    served = serve()
    for host in ("page.example", "localhost.page.example:80", "127.0.0.1.page.example"):
        assert refusal(served.http.post(CHAT, json=BODY, headers={"Host": host}))[0] == 403
    for headers in ({}, {"Content-Type": "text/plain; application/json"}):
        assert refusal(served.http.post(CHAT, content=json.dumps(BODY), headers=headers))[0] == 415
    assert "access-control-allow-origin" not in served.http.options(CHAT, headers={"Origin": "null"}).headers
    for host in ("localhost", "localhost:80", "[::1]:80", "[::1]"):
        assert served.http.get("/v1/models", headers={"Host": host}).status_code == 200


def test_only_loopback_may_go_without_a_key():
    for host in ("127.0.0.1", "::1", "localhost"):
        check_exposure(host, None)
    for host in ("0.0.0.0", "::", "", "192.0.2.1", "localhost.example"):
        check_exposure(host, "sesame")
        with pytest.raises(MGVError, match="MGV_API_KEY"):
            check_exposure(host, None)
