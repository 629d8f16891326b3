import errno
import io
import json
import logging
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from huggingface_hub import constants, file_download
from huggingface_hub.utils import disable_progress_bars

from mgv_llm.backends.locating import locate
from mgv_llm.backends.opening import open_backend
from mgv_llm.core.config import load_config
from mgv_llm.errors import MGVError

SHARDS = ["model-00001-of-00002.safetensors", "model-00002-of-00002.safetensors"]
PARTS = ["Q8_0/m-Q8_0-00001-of-00002.gguf", "Q8_0/m-Q8_0-00002-of-00002.gguf"]
INDEX = "model.safetensors.index.json"


@pytest.fixture
def sharded(hub):
    hub.holds("config.json", "tokenizer.model", *SHARDS)
    hub.files[INDEX] = json.dumps({"weight_map": dict(zip("ab", SHARDS, strict=True))})
    return hub


def failure(name="org/model"):
    with pytest.raises(MGVError) as raised:
        locate(name)
    assert "\n" not in str(raised.value)
    assert str(raised.value).startswith(f"cannot get the model '{name}': ")
    return str(raised.value)


def test_one_format_of_the_weights_is_fetched_once(sharded):
    sharded.holds("pytorch_model.bin", "consolidated.safetensors", "onnx/config.json", "m-Q4_0.gguf")
    found = locate("org/model")
    assert locate("org/model") == found
    wanted = sorted(["config.json", "tokenizer.model", INDEX, *SHARDS])
    assert sorted(sharded.sent) == sorted(each.name for each in found.path.iterdir()) == wanted
    assert found.label == "org/model"


def test_a_gguf_file_is_one_model_however_it_is_named(hub):
    hub.holds("config.json", "m-Q4_K_M.gguf", "mmproj-Q4_K_M.gguf", *PARTS)
    (found,) = {locate(name) for name in ("org/model", "org/model:q4_k_m", "org/model/m-Q4_K_M.gguf")}
    assert (found.path.name, found.path.read_text(), found.label) == ("m-Q4_K_M.gguf",) * 3
    assert hub.sent == ["m-Q4_K_M.gguf"]


@pytest.mark.parametrize("trouble", ["offline", "unreachable", "server error"])
def test_what_is_cached_works_without_the_hub_even_from_an_older_commit(sharded, monkeypatch, trouble):
    sharded.holds("m-Q4_0.gguf", *PARTS)
    found = {name: locate(name) for name in ("org/model", "org/model:Q8_0")}
    sharded.commit = "b" * 40
    found["org/model:Q4_0"] = locate("org/model:Q4_0")
    assert [each.read_text() for each in sorted(found["org/model:Q8_0"].path.parent.iterdir())] == PARTS
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", trouble == "offline")
    sharded.refusals["listing"] = 503, {}
    if trouble == "unreachable":
        sharded.stop()
    assert {name: locate(name) for name in found} == found


@pytest.mark.parametrize(
    ("place", "status", "headers", "message"),
    [
        ("listing", 401, {"X-Error-Code": "RepoNotFound"}, "not found on the hub. Check the spelling"),
        ("listing", 404, {}, "not found on the hub"),
        (
            "listing",
            401,
            {"X-Error-Message": "Invalid credentials in Authorization header"},
            "wrong or expired",
        ),
        ("listing", 429, {}, "rate limit was reached. Wait"),
        ("listing", 500, {}, "server error (HTTP 500). Try again later"),
        ("listing", 200, {}, "the download failed"),
        ("model.safetensors", 401, {"X-Error-Code": "GatedRepo"}, "/org/model, and run `hf auth login`"),
        ("model.safetensors", 403, {}, "refused access"),
        ("model.safetensors", 429, {}, "rate limit"),
        ("model.safetensors", 502, {}, "server error"),
    ],
)
def test_a_refusal_is_explained_without_a_wait(hub, monkeypatch, place, status, headers, message):
    monkeypatch.setattr("time.sleep", sleep := Mock())
    hub.holds("config.json", "model.safetensors")
    hub.refusals[place] = status, headers
    assert message in failure()
    assert (hub.sent, sleep.call_count) == ([], 0)


def test_no_network_and_offline_mode_are_told_apart(hub, monkeypatch):
    hub.stop()
    assert "cannot be reached" in failure()
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert "Unset HF_HUB_OFFLINE" in failure("org/model:Q4_0")


def test_a_broken_download_is_no_model_and_goes_on_later(sharded, monkeypatch):
    monkeypatch.setattr("time.sleep", Mock())
    sharded.torn = {SHARDS[1]}
    assert "the connection broke" in failure()
    sharded.torn, sharded.sent = set(), []
    locate("org/model")
    assert sharded.sent == SHARDS[1:]


def test_a_full_or_unwritable_disk_is_named(hub, monkeypatch, tmp_path):
    hub.holds("m.gguf")
    monkeypatch.setattr(file_download, "http_get", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
    assert "cache is full (No space left). Free some space" in failure()
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=5))
    assert "are needed" in failure()
    (tmp_path / "file").touch()
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "file" / "cache"))
    assert "Set HF_HUB_CACHE to another folder" in failure()


def test_ctrl_c_says_how_to_go_on(hub, monkeypatch, caplog):
    hub.holds("m.gguf")
    monkeypatch.setattr(file_download, "http_get", Mock(side_effect=KeyboardInterrupt))
    with caplog.at_level(logging.INFO, "mgv_llm"), pytest.raises(KeyboardInterrupt):
        locate("org/model")
    assert "run the same command" in caplog.text


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_drawn_only_on_a_terminal(hub, monkeypatch, is_terminal):
    hub.holds("m.gguf")
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: is_terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    disable_progress_bars()  # as loading another model does
    locate("org/model")
    assert ("100%" in screen.getvalue()) == is_terminal


def test_a_split_file_is_not_half_loaded_by_torch(hub):
    hub.holds(*PARTS)
    with pytest.raises(MGVError, match="only the llama engine"):
        open_backend("org/model:Q8_0", load_config({"model": {"engine": "torch"}}))


def test_a_mistyped_local_file_is_not_asked_of_the_hub(hub):
    hub.holds("m.gguf")
    Path("org/model").mkdir(parents=True)
    with pytest.raises(MGVError, match=r"no such file or folder$"):
        locate("org/model/m.gguf")


def test_the_real_hub_fills_an_empty_cache(hub_model, tmp_path):
    folder = Path(hub_model("google/flan-t5-small", HF_HUB_CACHE=str(tmp_path)))
    assert folder.is_relative_to(tmp_path)
    assert json.loads((folder / "config.json").read_text())["d_model"] == 512
    assert [each.name for each in folder.iterdir() if each.stat().st_size > 1e8] == ["model.safetensors"]
