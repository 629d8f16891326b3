"""The backend for a transformers model: picks an engine, and survives running out of memory.

When memory runs out, the batch is halved and its replies start again. The tokens that are lost are in no
count.
"""

import gc
import logging
import os
import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import torch

from mgv_llm.backends.local.adapters import unwrapped
from mgv_llm.backends.local.encoder_decoder import EncoderDecoderEngine
from mgv_llm.backends.local.fast.compatibility import prepare_packed
from mgv_llm.backends.local.fast.packed import FastEngine
from mgv_llm.backends.local.load_errors import reason_for
from mgv_llm.backends.local.network import Network, overflows
from mgv_llm.backends.local.plain.padded import PlainEngine
from mgv_llm.backends.local.tekken import standard_tokenizer
from mgv_llm.backends.local.two_part_format import TwoPartFormat
from mgv_llm.backends.local.vocabulary import unwritable
from mgv_llm.backends.local.weights import digests_of
from mgv_llm.backends.recommended import recommended
from mgv_llm.backends.rows.chat_format import ChatFormat
from mgv_llm.backends.rows.row import Row
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Abilities, Request, Response
from mgv_llm.errors import BackendError, BadEnding, MGVError

_NO_MEMORY = re.compile("out of memory|allocate memory|not enough memory|ALLOC_FAILED|bad_alloc")
_REPLIES_AFTER_NO_MEMORY = 2000  # before the full batch is tried again, since long prompts come and go
_NO_LIMIT = 2**31  # tokens

log = logging.getLogger(__name__)


class LocalBackend:
    """Gives full-vocabulary signals, prompt scores and hidden states."""

    def __init__(self, model: Any, tokenizer: Any, settings: ModelConfig, name: str | None = None) -> None:
        if not (hasattr(model, "config") and hasattr(tokenizer, "apply_chat_template")):
            raise MGVError(
                "expected a transformers model and its tokenizer; for a name, use MGV.from_pretrained"
            )
        model, tokenizer = unwrapped(model), standard_tokenizer(tokenizer)
        label = PurePath(name or model.name_or_path).name or model.config.model_type
        self.name, *formers = (f"{label}@{each}" for each in digests_of(model))
        self.former_names = tuple(formers)
        self.capacity = settings.batch_size
        network, self._eos = Network(model), _eos_ids(model, tokenizer)
        self.engine: EncoderDecoderEngine | FastEngine | PlainEngine
        self._chat: TwoPartFormat | ChatFormat
        with torch.inference_mode():
            if model.config.is_encoder_decoder:
                self._chat = TwoPartFormat(tokenizer, model)
                self._context = _NO_LIMIT  # the format holds the encoder and the decoder to their own limits
                self.engine = EncoderDecoderEngine(network, self._chat, settings)
                _tell(logging.INFO, f"using the plain engine for encoder-decoders on {network.device}")
            else:
                self._chat = ChatFormat(tokenizer, settings.thinks)
                self._context = getattr(network.config, "max_position_embeddings", None) or _NO_LIMIT
                self.engine = _engine_for(network, settings)
        generation = getattr(model, "generation_config", None)
        self.abilities = Abilities(
            scores=not model.config.is_encoder_decoder,  # an encoder predicts no tokens of the prompt
            thinks=self._chat.thinks,
            unwritable=unwritable(tokenizer),
            sampling=recommended(generation.to_diff_dict() if generation else {}),
        )
        self._unfinished: dict[int, Row] = {}
        self._failed: list[tuple[int, Response]] = []
        self._until_full_batch = 0  # replies still to come before a halved batch is restored
        self._chat.ask_model(self)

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
            finished = self.engine.step()
        except Exception as error:  # a model's own code may fail in any way
            said = str(error) or type(error).__name__
            no_memory = isinstance(error, MemoryError | torch.OutOfMemoryError) or _NO_MEMORY.search(said)
            ending: BadEnding = "corrupted" if isinstance(error, FloatingPointError) else "unknown"
            failure = BackendError(
                f"the model failed: {said}", passing=True, ending="overloaded" if no_memory else ending
            )
        else:
            self._until_full_batch -= len(finished)
            if self._until_full_batch <= 0:
                self.engine.batch_size = self.capacity
            return [(row.ticket, self._unfinished.pop(row.ticket).response()) for row in finished]
        # Outside the handler, whose traceback keeps the failed step's tensors alive.
        return self._retry_smaller(failure, bool(no_memory))

    def cancel(self) -> None:
        self.engine.restart(self.engine.batch_size)
        self._unfinished.clear()
        self._failed.clear()
        self._chat.forget()

    def decode(self, ids: Sequence[int]) -> str:
        """The text that token ids spell, for a client that sends its prompt as ids."""
        size = len(self._chat.tokenizer)
        if not all(0 <= each < size for each in ids):
            raise MGVError("the prompt has token ids that this model's tokenizer lacks; send it as text")
        return self._chat.tokenizer.decode(ids, skip_special_tokens=True, clean_up_tokenization_spaces=False)

    def _retry_smaller(self, failure: BackendError, no_memory: bool) -> list[tuple[int, Response]]:
        """Start the unfinished rows again in half the batch. A row that fails alone gets the error."""
        rows = list(self._unfinished.values())
        size = min(self.engine.batch_size, len(rows))
        if size == 1:
            # One good reply shows that the fault was this row's; if all fail, none is searched for again.
            self._until_full_batch = 1
        else:
            self._until_full_batch = _REPLIES_AFTER_NO_MEMORY if no_memory else len(rows)
            log.warning(
                "%s; retrying with batches of %d", "out of memory" if no_memory else failure, size // 2
            )
        self._unfinished.clear()
        self.engine.restart(size // 2 or 1)
        if no_memory:
            gc.collect()
            torch.cuda.empty_cache()
        for row in rows[size == 1 :]:
            self.submit(row.ticket, row.request)
        return [(rows[0].ticket, failure)] if size == 1 else []


def _engine_for(network: Network, settings: ModelConfig) -> FastEngine | PlainEngine:
    """The fast engine if it serves this model exactly, else the plain one. The user is told which."""
    _check_that_it_runs(network)
    sizes = settings.batch_size, settings.memory_share
    level, reason = logging.INFO, "model.engine asks for it"
    if settings.engine != "plain":
        try:
            fast = FastEngine(*prepare_packed(network), *sizes)
        except NotImplementedError as error:
            level, reason = logging.WARNING, f"the fast one cannot run this model: {error}"
        except Exception as error:  # a model's own code may fail in any way under attention it does not know
            log.debug("the fast engine's trial failed", exc_info=True)
            level, reason = logging.WARNING, f"this model fails on the fast one ({type(error).__name__})"
        else:
            _tell(logging.INFO, f"using the fast engine on {network.device}")
            return fast
    plain = PlainEngine(network, *sizes)
    _tell(level, f"using the plain engine on {network.device}, since {reason}. {plain.traits.cost}")
    return plain


def _check_that_it_runs(network: Network) -> None:
    """Some quantized models look for their kernels only when they are first run."""
    try:
        output = network(input_ids=torch.tensor([[0, 1]], device=network.device))
    except Exception as error:  # a model's own code may fail in any way
        raise MGVError(f"the model cannot run: {reason_for(error, network.model.config)}") from error
    if getattr(getattr(output, "logits", None), "ndim", 0) != 3:
        kind = type(network.model).__name__
        raise MGVError(f"a {kind} does not predict tokens; load the model with AutoModelForCausalLM")
    if overflows(network):
        dtype = str(network.model.dtype).removeprefix("torch.")
        advice = "its weights may be damaged" if dtype != "float16" else "use --dtype float32 or bfloat16"
        raise MGVError(f"the model's logits are not finite numbers in {dtype}; {advice}")


def _tell(level: int, note: str) -> None:
    if os.environ.get("RANK", "0") == "0":  # under a launcher, the first process speaks for all
        log.log(level, "%s", note)


def _eos_ids(model: Any, tokenizer: Any) -> frozenset[int]:
    found: set[int] = set()
    for source in (getattr(model, "generation_config", None), model.config.get_text_config(), tokenizer):
        ids = getattr(source, "eos_token_id", None)
        found.update([ids] if isinstance(ids, int) else ids or ())
    return frozenset(found)
