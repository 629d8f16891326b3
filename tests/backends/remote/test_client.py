import base64
import itertools
import logging
import os
import threading
import traceback
from types import SimpleNamespace

import pytest

from mgv_llm.backends.notices import Notices
from mgv_llm.backends.remote import client
from mgv_llm.backends.remote.address import Credentials, read_address
from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import ServerConfig, load_config
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.errors import BackendError, MGVError
from tests.backends.remote.quirky_server import ask

REQUEST = Request(Prompt("Add them"), 3)
KEY = "sk-made-up-0123456789"


def test_a_silent_server_times_out(serve):
    over = threading.Event()
    http = client.Client(
        read_address(serve(before=lambda _: over.wait(5)).url), ServerConfig(timeout=0.05), Notices()
    )
    with pytest.raises(BackendError, match="timed out") as caught:
        list(http.events("/completions", {"model": "none", "max_tokens": 1}))
    over.set()
    assert caught.value.passing


def test_a_stream_of_nothing_but_comments_times_out(serve, monkeypatch):
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=itertools.count(step=601).__next__))
    server = serve(faults=[(200, {"content-type": "text/event-stream"}, ": keep-alive\n\n")])
    with pytest.raises(BackendError, match="timed out"):
        list(client.Client(read_address(server.url), ServerConfig(), Notices()).events("/models"))


def test_a_long_prompt_fails_for_good_but_a_long_allowance_shrinks(connect):
    server, backend = connect(context=60)
    error = ask(backend, Request(Prompt("word " * 70), 100))
    assert (error.passing, "context length" in str(error), len(server.bodies)) == (False, True, 1)
    assert ask(backend, Request(REQUEST.prompt, 200)).finish == "stop"


@pytest.mark.parametrize(
    "body", [{"choices": [7]}, {"choices": []}, {"usage": {"completion_tokens": "x"}}, []]
)
def test_a_malformed_response_is_an_error_of_that_call(connect, body):
    server, backend = connect({"server": {"retries": 0}})
    server.quirks.faults = [(200, {}, body)]
    assert isinstance(ask(backend, REQUEST), BackendError)


def test_a_redirect_is_not_followed(serve):
    elsewhere = serve()
    server = serve(faults=[(307, {"Location": f"{elsewhere.url}/models"}, "")])
    with pytest.raises(MGVError, match="redirects"):
        RemoteBackend(server.url, None, load_config())
    assert elsewhere.authorizations == []


@pytest.mark.parametrize("given", [KEY, f"{KEY}\nx", f"{KEY}é", ""])
def test_a_bad_key_names_its_variable_and_not_itself(serve, monkeypatch, given):
    monkeypatch.setenv("MY_KEY", given)
    with pytest.raises(MGVError, match="MY_KEY") as caught:
        RemoteBackend(serve(key="right").url, None, load_config({"server": {"api_key_env": "MY_KEY"}}))
    assert KEY not in "".join(traceback.format_exception(caught.value))


def test_a_key_that_the_server_echoes_goes_no_further(connect, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("OPENAI_API_KEY", f"{KEY}\n")
    server, backend = connect({"server": {"retries": 0}}, key=KEY, script=lambda _: f"It is {KEY}")
    server.quirks.faults = [(400, {}, {"error": {"message": f"{'x' * 390} {KEY}"}})]
    assert str(ask(backend, REQUEST)).endswith("x ***")
    reply = ask(backend, Request(REQUEST.prompt, 50))
    assert (reply.text, reply.tokens) == ("It is ***", ())
    assert ask(backend, Request(Prompt("Q", opening="It is sk-"), 50)).text == "***"
    assert KEY not in caplog.text


@pytest.mark.parametrize("masked", ["sk-made-****", "sk-...6789", "sk-m*****6789.", "up-012345"])
def test_no_part_of_a_key_is_quoted_from_an_error(connect, monkeypatch, masked):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    server, backend = connect({"server": {"retries": 0}})
    server.quirks.faults = [(403, {}, {"error": {"message": f"Your key {masked} is blocked"}})]
    assert "(403: Your key *** is blocked)" in str(ask(backend, REQUEST))


def test_the_key_goes_in_the_header_that_the_config_names(serve, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    server = serve(key=KEY, key_header="x-api-key")
    RemoteBackend(server.url, None, load_config({"server": {"api_key_header": "X-API-Key"}}))
    assert set(server.authorizations) == {KEY}


@pytest.mark.parametrize("end", ["", "/openai/", "/openai/deployments/mine/chat/completions"])
def test_an_address_with_a_version_leads_to_the_deployment(end):
    address = read_address(f"http://localhost{end}?api-version=2024-10-21", "mine")
    assert str(address) == "http://localhost/openai/deployments/mine"
    assert (address.query, address.deployment) == ({"api-version": "2024-10-21"}, "mine")


def test_a_bare_azure_resource_gets_its_path():
    assert read_address("https://mine.openai.azure.com/", "o3").base.path == "/openai/v1"


def test_credentials_in_the_address_are_sent_and_never_shown(serve, caplog):
    caplog.set_level(logging.DEBUG)
    server, basic = serve(), base64.b64encode(b"me:hunter2").decode()
    server.quirks.faults = [(418, {}, f"hunter2 {basic}")]
    with pytest.raises(MGVError, match=r"418: \*\*\* \*\*\*$"):
        RemoteBackend(server.url.replace("//", "//me:hunter2@"), None, load_config())
    assert server.authorizations == [f"Basic {basic}"]
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize(
    "form", ["me:hunter2@{}", "ftp://me:hunter2@{}", "http://{}?key=hunter2", "http://:hunter2"]
)
def test_a_bad_address_is_not_repeated(serve, form):
    with pytest.raises(MGVError, match="the server's address") as caught:
        RemoteBackend(form.format(serve().url.removeprefix("http://")), None, load_config())
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "paired", "sent"),
    [
        ("https://api.openai.com/v1", "", "openai"),
        ("http://api.openai.com/v1", "", None),
        ("https://api.openai.com.example.test/v1", "", None),
        ("https://api.deepseek.com", "", "deepseek"),
        ("https://api.groq.com/openai/v1", "", None),
        ("http://localhost:8000/v1", "", None),
        ("http://localhost:8000/v1", "http://127.0.0.1:8000", "openai"),
        ("http://localhost:8001/v1", "http://localhost:8000/v1", None),
        ("https://api.groq.com/openai/v1", "https://api.groq.com/openai/v1", "openai"),
    ],
)
def test_a_key_goes_only_to_the_address_that_it_belongs_to(monkeypatch, url, paired, sent):
    keys = {"OPENAI_API_KEY": "openai", "DEEPSEEK_API_KEY": "deepseek", "GROQ_API_KEY": ""}
    for name, value in (keys | {"OPENAI_BASE_URL": paired}).items():
        monkeypatch.setenv(name, value)
    headers = Credentials(read_address(url), ServerConfig()).headers
    assert headers == ({"Authorization": f"Bearer {sent}"} if sent else {})


def test_a_server_that_wants_a_key_gets_none_of_anothers_and_the_error_says_what_to_do(serve, monkeypatch):
    server = serve(key=KEY)
    monkeypatch.delenv("OPENAI_BASE_URL")
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    with pytest.raises(MGVError, match="api_key_env"):
        RemoteBackend(server.url, None, load_config())
    assert set(server.authorizations) == {None}
    RemoteBackend(server.url, None, load_config({"server": {"api_key_env": "OPENAI_API_KEY"}}))


@pytest.mark.parametrize(
    ("host", "direct"),
    [
        ("[fd00::7]", True),
        ("10.1.2.3", True),
        ("gpu.lab.test", True),
        ("localhost", True),
        ("far.test", False),
    ],
)
def test_any_usual_proxy_setting_is_read(monkeypatch, host, direct):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("ALL_PROXY", "socks5://proxy.test:1080")
    monkeypatch.setenv("NO_PROXY", "[::1], fd00::/8,10.0.0.0/8,.lab.test")
    address = read_address(f"http://{host}:8000/v1")
    client.Client(address, ServerConfig(), Notices())  # it calls nobody
    assert address.proxy == (None if direct else "socks5://proxy.test:1080")


def test_a_proxy_that_cannot_be_used_is_named_without_its_password(monkeypatch):
    monkeypatch.setenv("http_proxy", "socks4://me:hunter2@proxy.test:1080")
    with pytest.raises(MGVError, match="HTTP_PROXY") as caught:
        client.Client(read_address("http://far.test/v1"), ServerConfig(), Notices())
    assert "hunter2" not in "".join(traceback.format_exception_only(caught.value))


def test_a_request_that_is_too_large_says_which_limit_to_raise(connect):
    server, backend = connect()
    server.quirks.faults = [(413, {}, "<html>413 Request Entity Too Large</html>")]
    error = ask(backend, REQUEST)
    assert error.ending == "refused" and "a higher limit on a request's size" in str(error)


def test_an_endless_response_is_refused(connect, monkeypatch):
    server, backend = connect(script=lambda _: " word" * 5000, context=20_000)
    monkeypatch.setattr(client, "_MOST_MEGABYTES", 0.01)
    assert "over the limit of 0.01 MB" in str(ask(backend, Request(REQUEST.prompt, 9000)))
    assert len(server.bodies) == 2
