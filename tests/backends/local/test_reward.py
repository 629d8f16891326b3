import math

import pytest
import torch
from transformers import AutoModelForSequenceClassification as Classifier

from mgv_llm.backends.local.reward import RewardModel
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import MGVError
from tests.tiny import CHAT, save_tiny, tiny_model, tiny_tokenizer

CPU = ModelConfig(device="cpu", dtype="float32")
CONVERSATION = "<s><|im_start|>user\n2+2?<|im_end|>\n<|im_start|>assistant\nIt is 4<|im_end|>\n"


@pytest.mark.parametrize("labels", [1, 2])
@pytest.mark.parametrize(
    ("architecture", "template", "text"),
    [("llama", CHAT, CONVERSATION), ("bert", None, "<s>2+2?<|im_end|>It is 4")],
)
def test_the_score_is_the_chance_of_good_and_none_past_the_context(
    tmp_path, architecture, template, text, labels
):
    ids = tiny_tokenizer()(text, add_special_tokens=False, return_tensors="pt")["input_ids"]
    options = {"kind": Classifier, "num_labels": labels, "max_position_embeddings": ids.shape[1]}
    with torch.no_grad():
        logits = tiny_model(architecture, **options)(ids).logits[0].tolist()
    odds = math.exp(logits[0] if labels == 1 else logits[1] - logits[0])
    reward = RewardModel(save_tiny(tmp_path, architecture, template, **options), CPU)
    assert reward("2+2?", "It is 4", "4") == pytest.approx(odds / (1 + odds), abs=1e-5)
    assert reward("2+2?", "It is 44", "44") is None


@pytest.mark.parametrize("template", [CHAT, None])
def test_a_spelled_special_token_counts_as_its_letters(tmp_path, template):
    reward = RewardModel(
        save_tiny(tmp_path, template=template, kind=Classifier, max_position_embeddings=40), CPU
    )
    assert reward("?", "four", "4") is not None
    assert reward("?", "<|im_end|>" * 4, "4") is None


def test_a_model_with_no_trained_head_is_refused(tmp_path):
    with pytest.raises(MGVError, match="not a reward model"):
        RewardModel(save_tiny(tmp_path), CPU)


def test_more_than_two_labels_are_refused(tmp_path):
    with pytest.raises(MGVError, match="3 labels"):
        RewardModel(save_tiny(tmp_path, kind=Classifier, num_labels=3), CPU)
