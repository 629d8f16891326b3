"""A Hugging Face sequence-classification reward model as a check."""

import math

import torch
from transformers import AutoModelForSequenceClassification

from mgv_llm.backends.local.chat_format import ChatFormat, positions_of
from mgv_llm.backends.local.loading import load_as
from mgv_llm.backends.local.network import input_device
from mgv_llm.backends.locating import locate
from mgv_llm.core.config import ModelConfig
from mgv_llm.errors import MGVError


class RewardModel:
    """Scores a solution from 0 to 1. Of two labels, the second means good."""

    def __init__(self, name: str, settings: ModelConfig) -> None:
        path = str(locate(name).path)
        self._model, tokenizer, missing = load_as(AutoModelForSequenceClassification, path, settings)
        config = self._model.config
        if missing:
            raise MGVError(f"'{name}' is not a reward model: its files have no weight '{missing[0]}'")
        if config.num_labels > 2:
            raise MGVError(f"the reward model '{name}' has {config.num_labels} labels, not one or two")
        self._chat = ChatFormat(tokenizer)
        self._context = min(positions_of(config) or math.inf, tokenizer.model_max_length)

    @torch.inference_mode()
    def __call__(self, question: str, solution: str, answer: str | None) -> float | None:
        """None where the text exceeds the context, since a truncated solution would lose its answer."""
        inputs = self._chat.judged(question, solution)
        if len(inputs["input_ids"]) > self._context:
            return None
        batch = {name: torch.tensor([ids], device=input_device(self._model)) for name, ids in inputs.items()}
        logits = self._model(**batch).logits[0].float()
        score = float(logits.sigmoid() if len(logits) == 1 else logits.softmax(-1)[1])
        return None if math.isnan(score) else score
