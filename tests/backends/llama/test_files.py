"""A file that cannot run gets an error that says why, and never ends the process."""

import gguf
import numpy as np
import pytest

from mgv_llm.errors import MGVError
from tests.backends.llama.driving import llama_on
from tests.backends.llama.tiny_gguf import TOKENS, save_gguf, weights_of


def projector(path):
    writer = gguf.GGUFWriter(path, "clip")
    writer.add_tensor("v.patch_embd.weight", np.zeros((4, 4), np.float32))
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def cut_to(length):
    return lambda path: path.write_bytes(save_gguf(path).read_bytes()[:length])


DAMAGE = {
    "empty": (cut_to(0), "not a GGUF file"),
    "a web page": (lambda path: path.write_text("<html>"), "not a GGUF file"),
    "cut in its header": (cut_to(900), "damaged, incomplete or not a model"),
    "cut in its weights": (cut_to(-900), "not within the file bounds"),
    "a projector": (projector, "(?i)clip"),
    "a weight short": (
        lambda path: save_gguf(path, weights=dict(list(weights_of().items())[1:])),
        "blk.0.attn_q.weight",
    ),
    # llama.cpp aborts on this one.
    "no layers": (lambda path: save_gguf(path, sizes={"block_count": 0}), "GGML_ASSERT"),
    "a token twice": (lambda path: save_gguf(path, tokens=[*TOKENS[:-1], "a"]), "damaged"),
    "a broken template": (lambda path: save_gguf(path, template="{% for"), "chat template is damaged"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_explained(damage, tmp_path, capfd):
    make, cause = DAMAGE[damage]
    make(tmp_path / "bad.gguf")
    with pytest.raises(MGVError, match=cause) as refusal:
        llama_on(tmp_path / "bad.gguf")
    assert str(refusal.value).startswith(f"cannot load the model '{tmp_path / 'bad.gguf'}': ")
    assert capfd.readouterr() == ("", "")
