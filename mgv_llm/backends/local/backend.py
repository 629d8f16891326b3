"""The backend for a transformers model: picks an engine, and survives running out of memory."""

import gc
import logging
from pathlib import PurePath
from typing import Any

import torch

from mgv_llm.backends.local.chat import ChatFormat
from mgv_llm.backends.local.network import Network, is_spread, shallow_copy
from mgv_llm.backends.local.packed import PackedEngine
from mgv_llm.backends.local.padded import PaddedEngine
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.survey import prepare_packed
from mgv_llm.backends.protocol import Abilities, Request, Response
from mgv_llm.config import ModelConfig
from mgv_llm.digest import digest
from mgv_llm.errors import BackendError, MGVError

log = logging.getLogger(__name__)


class LocalBackend:
    """Gives full-vocabulary signals, prompt scores and hidden states."""

    def __init__(self, model: Any, tokenizer: Any, settings: ModelConfig, name: str | None = None) -> None:
        if not (hasattr(model, "config") and hasattr(tokenizer, "apply_chat_template")):
            raise MGVError(
                "expected a transformers model and its tokenizer; for a name, use MGV.from_pretrained"
            )
        label = PurePath(name or model.name_or_path).name or model.config.model_type
        self.name = f"{label}@{_weights_digest(model)}"
        self.capacity = settings.batch_size
        self._chat = ChatFormat(tokenizer)
        self.abilities = Abilities(thinks=self._chat.thinks if settings.thinks is None else settings.thinks)
        network = Network(shallow_copy(model) if model.training and not is_spread(model) else model)
        self._eos = _eos_ids(model, tokenizer)
        self._context = getattr(network.config, "max_position_embeddings", None) or 2**31
        with torch.inference_mode():
            self.engine = _engine_for(network, settings)
        self._unfinished: dict[int, Row] = {}
        self._failed: list[tuple[int, Response]] = []

    def submit(self, ticket: int, request: Request) -> None:
        try:
            self._unfinished[ticket] = Row(ticket, request, self._chat, self._eos, self._context)
        except BackendError as error:
            self._failed.append((ticket, error))
        else:
            self.engine.add(self._unfinished[ticket])

    @torch.inference_mode()
    def poll(self) -> list[tuple[int, Response]]:
        done, self._failed = self._failed, []
        if done or not self._unfinished:
            return done
        try:
            return [(row.ticket, self._unfinished.pop(row.ticket).response()) for row in self.engine.step()]
        except (RuntimeError, MemoryError, IndexError) as error:
            failure = BackendError(f"the model failed: {error}", passing=True)
            out_of_memory = isinstance(error, MemoryError | torch.OutOfMemoryError) or "memory" in str(error)
        # Outside the handler, whose traceback keeps the failed step's tensors alive.
        return self._retry_smaller(failure, out_of_memory)

    def cancel(self) -> None:
        self._unfinished.clear()
        self._failed.clear()
        self.engine.restart(self.engine.batch_size)

    def _retry_smaller(self, failure: BackendError, out_of_memory: bool) -> list[tuple[int, Response]]:
        """Start the unfinished rows again in half the batch. A row that fails alone gets the error."""
        rows = list(self._unfinished.values())
        size = min(self.engine.batch_size, len(rows))
        log.warning(
            "%s; retrying with batches of %d", "out of memory" if out_of_memory else failure, size // 2 or 1
        )
        self.cancel()
        self.engine.restart(size // 2 or 1)
        gc.collect()
        if torch.cuda.is_available():
            torch.cuda.empty_cache()
        for row in rows[size == 1 :]:
            self.submit(row.ticket, row.request)
        return [(rows[0].ticket, failure)] if size == 1 else []


def _engine_for(network: Network, settings: ModelConfig) -> PackedEngine | PaddedEngine:
    if settings.engine == "auto":
        try:
            return PackedEngine(*prepare_packed(network), settings.batch_size)
        except Exception as reason:  # a model's own code may fail in any way under attention it does not know
            log.info("using the plain engine for this model: %s", reason)
    return PaddedEngine(network, settings.batch_size)


def _eos_ids(model: Any, tokenizer: Any) -> frozenset[int]:
    found: set[int] = set()
    for source in (getattr(model, "generation_config", None), model.config.get_text_config(), tokenizer):
        ids = getattr(source, "eos_token_id", None)
        found.update([ids] if isinstance(ids, int) else ids or ())
    return frozenset(found)


def _weights_digest(model: Any) -> str:
    """Tells apart two models of one name, such as a fine-tune saved over its base."""
    held = [weight for weight in model.parameters() if not weight.is_meta]
    # Rounded to bfloat16, so that loading in float32 does not make it another model.
    return digest([weight.detach().flatten()[-8:].bfloat16().tolist() for weight in held])[:8]
