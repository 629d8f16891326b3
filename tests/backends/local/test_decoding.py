import pytest

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import MGVError
from tests.tiny import VOCAB, tiny_model, tiny_tokenizer


def test_a_clients_token_ids_give_back_its_text():
    tokenizer = tiny_tokenizer()
    backend = LocalBackend(tiny_model(), tokenizer, ModelConfig(engine="plain"))
    assert backend.decode(tokenizer("Café , 3 + 4 ?")["input_ids"]) == "Café , 3 + 4 ?"  # without the BOS
    for unknown in (-1, VOCAB):
        with pytest.raises(MGVError, match="token ids"):
            backend.decode([5, unknown])
