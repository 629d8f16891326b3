"""A .gguf file keeps the name that stores know it by, and a damaged one gets an error that says why."""

import gguf
import pytest
import torch
from transformers import AutoModelForCausalLM

from mgv_llm.backends.gguf_file import GgufFile
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import MGVError
from tests.backends.launcher.tiny_gguf import HEAD, LAYERS, save_gguf, weights_of
from tests.backends.local.driving import TOKENIZER


@pytest.mark.parametrize(
    ("architecture", "quantized", "names"),
    [  # as release 0.2 named these files
        ("llama", True, ["5383d12d", "d31bdef0"]),
        ("qwen2", True, ["c283c7fb", "d8a5d5e2"]),
        ("qwen3", False, ["dd8ab539", "2dac6976"]),
        ("gemma3", True, ["llama-7b1063c9"]),
        ("lfm2", False, ["llama-3b29c38a"]),
    ],
)
def test_a_file_has_the_name_that_old_stores_know(architecture, quantized, names, tmp_path):
    identity = GgufFile(save_gguf(tmp_path / "m.gguf", architecture, quantized=quantized)).identity("m")
    assert [identity.name, *identity.former_names] == [f"m@{name}" for name in names]
    assert identity.may_be("m@0123abcd") == (len(names) == 1)


def test_torch_gives_a_file_the_same_name(tmp_path):
    weights = {name: own for name, own in weights_of().items() if name != "output.weight"}
    path = save_gguf(tmp_path / "m.gguf", weights=weights, quantized=True)
    model = AutoModelForCausalLM.from_pretrained(tmp_path, gguf_file=path.name, dtype=torch.bfloat16)
    assert (
        GgufFile(path).identity("m").name
        == LocalBackend(model, TOKENIZER, ModelConfig(engine="plain"), "m").name
    )


def test_a_split_model_is_the_whole_model_whichever_part_is_named(tmp_path):
    whole = GgufFile(save_gguf(tmp_path / "whole.gguf"))
    save_gguf(tmp_path / "m.gguf", tensors_per_file=8)
    split = GgufFile(tmp_path / "m-00002-of-00003.gguf")
    assert split.identity("m") == whole.identity("m")
    assert split.token_bytes == LAYERS * 2 * HEAD * 2 * 2  # two heads, keys and values, in half precision
    (tmp_path / "m-00003-of-00003.gguf").unlink()
    with pytest.raises(MGVError, match=r"00003\.gguf cannot be read"):
        GgufFile(split.parts[0])


@pytest.mark.parametrize(("length", "cause"), [(0, "not a GGUF file"), (900, "damaged"), (-9, "damaged")])
def test_a_file_that_was_cut_short_is_explained(length, cause, tmp_path):
    path = save_gguf(tmp_path / "m.gguf", quantized=True)
    path.write_bytes(path.read_bytes()[: length - 64 * (length < 0)])
    with pytest.raises(MGVError, match=cause):
        GgufFile(path)


def test_a_header_that_claims_endless_entries_is_refused(tmp_path):
    (tmp_path / "m.gguf").write_bytes(gguf.GGUF_MAGIC.to_bytes(4, "little") + b"\3\0\0\0" + b"\xff" * 64)
    with pytest.raises(MGVError, match="damaged"):
        GgufFile(tmp_path / "m.gguf")
