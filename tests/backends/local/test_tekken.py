import base64
import json

import pytest
import torch
from transformers import AutoTokenizer

from mgv_llm.backends.local.loading import load
from mgv_llm.core.config import ModelConfig
from tests.backends.local.driving import ask, backend_of, run
from tests.tiny import tiny_model

pytest.importorskip("mistral_common")

SPECIALS = 30
PIECES = [*(bytes([byte]) for byte in range(256)), b"is", b" is", b"at"]


@pytest.fixture
def folder(tmp_path):
    """A Mistral checkpoint whose only tokenizer file is tekken.json."""
    size = SPECIALS + len(PIECES)
    settings = {"pattern": r" ?\p{L}+|\p{N}|[^\p{L}\p{N}]", "version": "v7", "num_vocab_tokens": len(PIECES)}
    settings |= {"default_vocab_size": size, "default_num_special_tokens": SPECIALS}
    vocab = [
        {"rank": rank, "token_bytes": base64.b64encode(piece).decode(), "token_str": None}
        for rank, piece in enumerate(PIECES)
    ]
    (tmp_path / "tekken.json").write_text(json.dumps({"config": settings, "vocab": vocab, "version": 1}))
    tiny_model("mistral", vocab_size=size, bos_token_id=1, eos_token_id=2).save_pretrained(tmp_path)
    return str(tmp_path)


@pytest.mark.parametrize("given", ["a folder", "objects"])
def test_the_model_is_given_the_ids_that_mistral_common_would_give_it(folder, given):
    model, tokenizer = load(folder, ModelConfig(device="cpu", dtype="float32"))
    official = AutoTokenizer.from_pretrained(folder)
    assert type(official).__name__ == "MistralCommonBackend"
    request = ask("What is 2 + 2? [INST]", 6, system="Be brief.")
    ids = official.apply_chat_template(request.prompt.as_messages())["input_ids"]
    options = {"do_sample": False, "output_logits": True, "return_dict_in_generate": True}
    logits = torch.cat(model.generate(torch.tensor([ids]), max_new_tokens=6, **options).logits)
    (reply,) = run(backend_of(model, official if given == "objects" else tokenizer), [request])
    assert reply.usage.prompt == len(ids)
    assert [t.logprob for t in reply.tokens] == pytest.approx(logits.log_softmax(-1).amax(-1), abs=2e-4)
