"""The plain engine: padded batches and the model's own cache. It serves any causal model."""

import time
from collections.abc import Sequence
from typing import Any

import torch

from mgv_llm.backends.local.network import Network
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.signals import logprobs_of, pick, project
from mgv_llm.backends.local.survey import logits_agree

_PROMPT_TOKENS_PER_ROW = 128  # bounds the padded size of a batch's first step


class PaddedEngine:
    """Runs one batch to its end. Rows leave as they finish, and identical prompts are read once."""

    def __init__(self, network: Network, batch_size: int) -> None:
        self._network = network
        self._cache_name = next((n for n in ("cache", "past_key_values") if n in network.parameters), None)
        self.restart(batch_size)
        self._may_pad = self._ignores_padding()

    def restart(self, batch_size: int) -> None:
        """Drop every row."""
        self.batch_size = batch_size
        self._waiting: list[Row] = []
        self._rows: list[Row] = []
        self._cache: Any = None

    def add(self, row: Row) -> None:
        self._waiting.append(row)

    def step(self) -> list[Row]:
        """Run the model once, and return the rows that finished."""
        began = time.perf_counter()
        logits = self._forward([row.ids for row in self._rows]) if self._rows else self._begin_batch()
        rows = self._rows
        for row, picked in zip(rows, pick(logits, [row.draw() for row in rows]), strict=True):
            row.add(picked)
            row.seconds += (time.perf_counter() - began) / len(rows)
        self._rows = [row for row in rows if not row.finish]
        if len(self._rows) < len(rows):
            self._select([index for index, row in enumerate(rows) if not row.finish])
        return [row for row in rows if row.finish]

    def _begin_batch(self) -> torch.Tensor:
        prompts: dict[tuple[int, ...], int] = {}
        for row in self._waiting[: 2 * self.batch_size]:
            lengths = {len(prompt) for prompt in (*prompts, row.prompt)}
            fits = (len(prompts) + 1) * max(lengths) <= _PROMPT_TOKENS_PER_ROW * self.batch_size
            allowed = row.prompt in prompts or (fits and (self._may_pad or len(lengths) == 1))
            if not prompts or (allowed and len(self._rows) < self.batch_size):
                row.computed += 0 if row.prompt in prompts else len(row.prompt)
                prompts.setdefault(row.prompt, len(prompts))
                self._waiting.remove(row)
                self._rows.append(row)
                self._score(row)
        self._cache = None
        logits = self._forward(list(prompts))
        order = [prompts[row.prompt] for row in self._rows]
        for row, index in zip(self._rows, order, strict=True):
            if row.request.hidden and self._network.hidden is not None:
                row.hidden = project(self._network.hidden[index, -1])
        self._select(order)
        return logits[order]

    def _forward(self, sequences: Sequence[Sequence[int]]) -> torch.Tensor:
        """Each sequence's next-token logits. With a cache, only its last token is run."""
        device = self._network.device
        if self._cache is None:
            width = max(map(len, sequences))
            ids = [[0] * (width - len(own)) + list(own) for own in sequences]
            mask = [[0] * (width - len(own)) + [1] * len(own) for own in sequences]
            self._mask = torch.tensor(mask, device=device)
        else:
            ids = [[own[-1]] for own in sequences]
            self._mask = torch.nn.functional.pad(self._mask, (0, 1), value=1)
        inputs = {
            "input_ids": torch.tensor(ids, device=device),
            # A model without attention masks only the tokens it is given.
            "attention_mask": self._mask if self._cache is None or self._attends else None,
            "position_ids": (self._mask.cumsum(-1) - 1).clamp(min=0)[:, -len(ids[0]) :],
            "logits_to_keep": 1,
            "use_cache": self._cache_name is not None,
            self._cache_name: self._cache,
        }
        output = self._network(**{name: inputs[name] for name in self._network.parameters if name in inputs})
        cache = output.get(self._cache_name)
        self._cache = cache if hasattr(cache, "reorder_cache") else None
        return output.logits[:, -1]

    @property
    def _attends(self) -> bool:
        return hasattr(self._network.config, "num_attention_heads")

    def _select(self, indices: list[int]) -> None:
        if not indices:
            self._cache = None
        elif self._cache is not None:
            index = torch.tensor(indices, device=self._network.device)
            self._cache.reorder_cache(index)
            self._mask = self._mask[index]

    def _score(self, row: Row) -> None:
        """Scoring needs logits all along the prompt, which a whole batch could not hold."""
        if span := row.to_score:
            ids = torch.tensor([row.prompt[: span.stop - 1]], device=self._network.device)
            keep = {"logits_to_keep": len(span)} if "logits_to_keep" in self._network.parameters else {}
            logits = self._network(input_ids=ids, **keep).logits[0, -len(span) :]
            row.scored = dict(zip(span, logprobs_of(logits, row.prompt[span.start : span.stop]), strict=True))
            row.computed += ids.shape[1]

    def _ignores_padding(self) -> bool:
        """Some recurrent models read padding as text. They are batched by equal length instead."""
        ids = [token % self._network.config.vocab_size for token in range(11, 88, 7)]
        results = []
        for batch in ([ids[:3]], [ids[:3], ids]):
            results.append(self._forward(batch)[0])
            self._cache = None
        return logits_agree(results[1], results[0], self._network.model.dtype)
