"""The backend for a transformers model: picks an engine, follows the weights, and survives a failed step."""

import logging
import os
import re
import string
import threading
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import torch

from mgv_llm.backends.local.chat_format import ChatFormat, TwoPartFormat, positions_of
from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.backends.local.fast.layers import pack_linear_layers
from mgv_llm.backends.local.fast.runner import tried_runner
from mgv_llm.backends.local.loading import reason_for, standard_tokenizer, tenants, unwrapped
from mgv_llm.backends.local.memory import free_unused_memory
from mgv_llm.backends.local.network import Network, is_spread, overflows, shallow_copy
from mgv_llm.backends.local.plain.engine import PlainEngine
from mgv_llm.backends.local.row import Row
from mgv_llm.backends.local.weights import Watch, digests_of
from mgv_llm.backends.recommended import recommended
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Abilities, Prompt, Reply, Request, Response
from mgv_llm.core.protocol.stops import THINK
from mgv_llm.errors import BackendError, BadEnding, MGVError

_NO_MEMORY = re.compile("out of memory|allocate memory|not enough memory|ALLOC_FAILED|bad_alloc")
_REPLIES_AFTER_NO_MEMORY = 2000  # before the full batch is tried again, since long prompts come and go
_MPS_STEPS = 256  # between two clearings of its cache, which keeps a compiled graph for every shape
_NO_LIMIT = 2**31  # tokens
_PUZZLE = Prompt("Which is the smallest prime above 200 whose digits add up to 13?")
_FIRST_TOKENS = 8  # a marker may be spelled in several

log = logging.getLogger(__name__)


class LocalBackend:
    """Gives full-vocabulary signals, prompt scores and hidden states.

    A model that we loaded comes with its `name`. One without is the user's, who may change it at any time.
    """

    def __init__(self, model: Any, tokenizer: Any, settings: ModelConfig, name: str | None = None) -> None:
        if not (hasattr(model, "config") and hasattr(tokenizer, "apply_chat_template")):
            raise MGVError("expected a transformers model and tokenizer; for a name, use MGV.from_pretrained")
        model, tokenizer = unwrapped(model), standard_tokenizer(tokenizer)
        self._model, self._settings, self._is_users = model, settings, name is None
        self._label = PurePath(name or model.name_or_path).name or model.config.model_type
        self.capacity, self._eos = settings.batch_size, _eos_ids(model, tokenizer)
        has_encoder = model.config.is_encoder_decoder
        thinks = False if has_encoder else settings.thinks
        self._chat = TwoPartFormat(tokenizer, model) if has_encoder else ChatFormat(tokenizer, thinks)
        self._context = positions_of(model.config) or _NO_LIMIT
        self._unfinished: dict[int, Row] = {}
        self._failed: list[tuple[int, Response]] = []
        self._until_full_batch = 0  # replies still to come before a halved batch is restored
        self._lock = threading.RLock()  # another thread may load a model, and ask this one to make way
        self._told, self._steps = "", 0
        self.engine: FastEngine | PlainEngine
        self._watch: Watch | None
        self._start()
        template = self._chat.template
        if template and template.undecided:
            template.thinks = self._starts_by_thinking()
        generation = getattr(model, "generation_config", None)
        self.abilities = Abilities(
            scores=not has_encoder,  # an encoder predicts no tokens of the prompt
            thinks=template.thinks if template else bool(thinks),
            unwritable=_unwritable(tokenizer),
            sampling=recommended(generation.to_diff_dict() if generation else {}),
        )
        tenants.add(self)

    def refresh(self) -> None:
        """If the user has changed the model, go on with the model as it is now, and under its new name."""
        with self._lock:
            if self._watch and self._watch.is_changed():
                self.engine.restart(self.capacity)
                try:
                    self._model = unwrapped(self._model)
                    self._start()
                finally:
                    self._requeue(self.capacity)

    def rest(self) -> None:
        """Between two calls, the user may need the GPU's memory to train the model."""
        if self._is_users and not self._unfinished:
            self.make_way()

    def make_way(self) -> None:
        """Give back what the engine holds on a GPU. Unfinished replies keep their text."""
        with self._lock:
            if self._model.device.type != "cpu":
                self._requeue(self.engine.batch_size)

    def submit(self, ticket: int, request: Request) -> None:
        with self._lock:
            try:
                self._unfinished[ticket] = Row(ticket, request, self._chat, self._eos, self._context)
            except BackendError as error:
                self._failed.append((ticket, error))
            else:
                self._enqueue(self._unfinished[ticket])

    def poll(self) -> list[tuple[int, Response]]:
        with self._lock:
            if self._unfinished and not self._failed:
                if self._watch and self._watch.is_touched():
                    self.refresh()
                if failure := self._step():
                    self._retry_smaller(failure)
            done, self._failed = self._failed, []
            done += [(ticket, row.response()) for ticket, row in self._unfinished.items() if row.finish]
            for ticket, _ in done:
                self._unfinished.pop(ticket, None)
            return done

    def cancel(self) -> None:
        with self._lock:
            self._unfinished.clear()
            self._failed.clear()
            self._chat.forget()
            self.engine.restart(self.engine.batch_size)

    def decode(self, ids: Sequence[int]) -> str:
        """The text that token ids spell, for a client that sends its prompt as ids."""
        size = len(self._chat.tokenizer)
        if not all(0 <= each < size for each in ids):
            raise MGVError("the prompt has token ids that this model's tokenizer lacks; send it as text")
        return self._chat.tokenizer.decode(ids, skip_special_tokens=True, clean_up_tokenization_spaces=False)

    def _start(self) -> None:
        """Name the model by its present weights, and build an engine for them."""
        watch = Watch(self._model) if self._is_users else None
        names = [f"{self._label}@{each}" for each in (watch.digests() if watch else digests_of(self._model))]
        with torch.inference_mode():
            self.engine, level, note = _engine_for(Network(self._model), self._settings)
        self._watch, self.name, self.former_names = watch, names[0], tuple(names[1:])
        # Under a launcher, the first process speaks for all.
        if note != self._told and os.environ.get("RANK", "0") == "0":
            log.log(level, "%s", note)
        self._told = note

    def _starts_by_thinking(self) -> bool:
        """For a model whose template leaves it open whether it thinks."""
        self.submit(-1, Request(_PUZZLE, _FIRST_TOKENS))
        while not (done := self.poll()):
            pass
        self.cancel()
        return isinstance(reply := done[0][1], Reply) and reply.text.lstrip().startswith(THINK)

    @torch.inference_mode()
    def _step(self) -> BackendError | None:
        """A failure is returned and not raised, since its traceback would keep the step's tensors alive."""
        try:
            self.engine.step()
        except Exception as error:  # a model's own code may fail in any way
            said = str(error) or type(error).__name__
            no_memory = isinstance(error, MemoryError | torch.OutOfMemoryError) or _NO_MEMORY.search(said)
            usual: BadEnding = "corrupted" if isinstance(error, FloatingPointError) else "unknown"
            ending = "overloaded" if no_memory else usual
            return BackendError(f"the model failed: {said}", passing=True, ending=ending)
        self._until_full_batch -= sum(bool(row.finish) for row in self._unfinished.values())
        if self._until_full_batch <= 0:
            self.engine.batch_size = self.capacity
        self._steps += 1
        if self._steps % _MPS_STEPS == 0 and self._model.device.type == "mps":
            torch.mps.empty_cache()
        return None

    def _retry_smaller(self, failure: BackendError) -> None:
        """Pause the unfinished rows, and go on in half the batch. A row that fails alone gets the error."""
        rows = [row for row in self._unfinished.values() if not row.finish]
        no_memory = failure.ending == "overloaded"
        size = min(self.engine.batch_size, len(rows))
        if size == 1:
            # One good reply shows that the fault was this row's; if all fail, none is searched for again.
            self._until_full_batch = 1
            row = self._unfinished.pop(rows[0].ticket)
            failure.generated, failure.prompt = row.response().usage.generated, row.computed
            self._failed.append((row.ticket, failure))
        else:
            self._until_full_batch = _REPLIES_AFTER_NO_MEMORY if no_memory else len(rows)
            cause = "out of memory" if no_memory else failure
            log.warning("%s; going on with batches of %d", cause, size // 2)
        self._requeue(size // 2 or 1)
        if no_memory:
            free_unused_memory()

    def _requeue(self, batch_size: int) -> None:
        """Empty the engine. Unfinished rows keep their tokens, and are charged for reading them again."""
        self.engine.restart(batch_size)
        for row in self._unfinished.values():
            if not row.finish:
                self._enqueue(row)

    def _enqueue(self, row: Row) -> None:
        # A thought that is under way goes first, before new rows can take its memory. But a row that fails
        # is found by running the rows alone and in order.
        waiting = self.engine.waiting
        waiting.insert(0 if row.resumes and self.engine.batch_size > 1 else len(waiting), row)


def _engine_for(network: Network, settings: ModelConfig) -> tuple[FastEngine | PlainEngine, int, str]:
    """The fast engine if it serves this model exactly, else the plain one, and what to log of the choice."""
    level, reason = logging.INFO, "model.engine asks for it"
    sizes, device, model = (settings.batch_size, settings.memory_share), network.device, network.model
    if network.has_encoder:
        # Packed weights double a CPU's speed in float32, and add little to that in bfloat16.
        is_slow = device.type == "cpu" and model.dtype == torch.float32 and not is_spread(model)
        if is_slow and settings.engine != "plain":
            network = Network(shallow_copy(model))
            pack_linear_layers(network.model)
        return PlainEngine(network, *sizes), level, f"using the plain engine for encoder-decoders on {device}"
    _check_that_it_runs(network)
    if settings.engine != "plain":
        try:
            runner = tried_runner(network)
            return FastEngine(runner, *sizes), level, f"using the fast engine on {device}{runner.means}"
        except NotImplementedError as error:
            level, reason = logging.WARNING, f"the fast one cannot run this model: {error}"
        except Exception as error:  # a model's own code may fail in any way under attention it does not know
            log.debug("the fast engine's trial failed", exc_info=True)
            level, reason = logging.WARNING, f"this model fails on the fast one ({type(error).__name__})"
    plain = PlainEngine(network, *sizes)
    return plain, level, f"using the plain engine on {device}, since {reason}. {plain.traits.cost}"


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


def _unwritable(tokenizer: Any) -> str:
    """The ASCII characters that do not survive a round trip, such as T5's line breaks and braces."""
    characters = f"\n{string.digits}{string.punctuation}"
    ids = tokenizer([f"a{each}a" for each in characters], add_special_tokens=False)["input_ids"]
    texts = tokenizer.batch_decode(ids, skip_special_tokens=True, clean_up_tokenization_spaces=False)
    return "".join(each for each, text in zip(characters, texts, strict=True) if each not in text)


def _eos_ids(model: Any, tokenizer: Any) -> frozenset[int]:
    found: set[int] = set()
    for source in (getattr(model, "generation_config", None), model.config.get_text_config(), tokenizer):
        ids = getattr(source, "eos_token_id", None)
        found.update([ids] if isinstance(ids, int) else ids or ())
    return frozenset(found)
