"""Which servers share knowledge, and which results files they may carry on."""

from pathlib import Path

import pytest

from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import load_config
from mgv_llm.core.records.problem import Problem
from mgv_llm.digest import digest
from tests.commands import rows_in, write

QWEN, LLAMA = {"listed": {"root": "Qwen/Qwen3-4B"}}, {"listed": {"root": "/srv/llama-8b"}}
SIZES = {"meta": {"n_params": 5, "size": 9}}
GGUF, TUNED = ({"listed": SIZES, "props": {"model_path": f"/m/{name}.gguf"}} for name in ("base", "tuned"))


def cached_in(folder, revision="abc"):
    path = f"{folder}/hub/models--Qwen--Qwen3-4B/snapshots/{revision}"
    return {"models": (path,), "listed": {"root": path}}


def name_of(url, **settings):
    return RemoteBackend(url, None, load_config({"server": {"abilities": {}, **settings}})).name


@pytest.mark.parametrize(
    ("one", "other", "shared"),
    [
        ({}, {}, False),
        (QWEN, QWEN, True),
        (QWEN, LLAMA, False),
        (GGUF, {**GGUF, "drops_props": 1}, True),
        (GGUF, TUNED, False),
        (cached_in("/home/ann/.cache"), cached_in("/scratch"), True),
        (cached_in("/scratch"), cached_in("/scratch", "newer"), False),
        ({"models": ("Qwen/Qwen3-4B",)}, {"models": ("Qwen/Qwen3-4B",)}, True),
        ({"listed": SIZES}, {"listed": SIZES}, False),
        ({"listed": {"root": "/model"}}, {"listed": {"root": "/model"}}, False),
        ({"listed": {"root": "tiny"}}, {"listed": {"root": "tiny"}}, False),
    ],
)
def test_two_servers_share_a_name_only_if_they_name_the_same_weights(serve, one, other, shared):
    assert (name_of(serve(**one).url) == name_of(serve(**other).url)) == shared


def test_one_address_keeps_its_name_until_another_model_answers_there(serve):
    server = serve(served="tiny-2024", listed={"created": 1})
    first = name_of(server.url)
    server.quirks.listed = {"created": 2}
    assert name_of(server.url.replace("127.0.0.1", "localhost") + "/") == first
    server.quirks.served = "tiny-2025"
    assert name_of(server.url) != first


def test_the_user_may_say_which_model_it_is(serve):
    one, other = serve(**QWEN).url, serve().url
    assert name_of(one, identity="v1") == name_of(other, identity="v1") != name_of(other, identity="v2")


@pytest.mark.parametrize(
    ("first", "second", "status"),
    [({}, {}, 2), ({**QWEN, "logprobs": None}, QWEN, 0), (QWEN, LLAMA, 2)],
)
def test_a_run_goes_on_elsewhere_unless_the_weights_are_known_to_differ(mgv, serve, first, second, status):
    write("p.jsonl", [Problem(f"Ann has 3 pens and buys 4. How many? ({n})", "7", n) for n in range(2)])
    run = "run p.jsonl --out r.jsonl --controller single --base-url"
    mgv(f"{run} {serve(**first).url} --limit 1")
    before = Path("r.jsonl").read_bytes()
    assert "the model is now" in mgv(f"{run} {serve(**second).url}", status=status).err
    assert Path("r.jsonl").read_bytes().startswith(before)
    assert len(rows_in("r.jsonl")) == (1 if status else 2)


def test_what_was_stored_under_an_address_is_found_under_the_weights_name(serve):
    server = serve(models=("Qwen/Qwen3-4B",))
    backend = RemoteBackend(server.url, None, load_config({"server": {"abilities": {}}}))
    mark = digest(server.url.replace("127.0.0.1", "localhost"), "Qwen/Qwen3-4B", "", [])[:8]
    assert backend.former_names == (f"Qwen/Qwen3-4B@text-at-{mark}", "Qwen/Qwen3-4B@text")
