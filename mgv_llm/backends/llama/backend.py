"""The backend for a .gguf file that stays quantized."""

import threading
import weakref
from collections.abc import Sequence
from pathlib import Path

from mgv_llm.backends.llama.engine import MOST_SEQUENCES, LlamaEngine
from mgv_llm.backends.llama.files import parts_of, tensor_ends
from mgv_llm.backends.llama.identity import SAMPLED, identify
from mgv_llm.backends.llama.model import Model
from mgv_llm.backends.llama.placement import thread_count
from mgv_llm.backends.llama.tokenizer import Tokenizer
from mgv_llm.backends.recommended import recommended_in_gguf
from mgv_llm.backends.rows.chat_format import ChatFormat
from mgv_llm.backends.rows.row import Row
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Abilities, Request, Response
from mgv_llm.errors import BackendError, BadEnding, MGVError

_SEATS_ON_CPU = 16  # more rows are no faster on a few cores, and each takes memory
_ENDINGS: dict[type, BadEnding] = {FloatingPointError: "corrupted", MemoryError: "refused"}


class LlamaBackend:
    """Gives full-vocabulary signals and prompt scores, but no hidden states."""

    precision = "quantized"  # so that a recording never mixes its calls with torch's

    def __init__(self, path: Path, settings: ModelConfig, label: str | None = None) -> None:
        """`label` is what to call the model, if not by its file's name."""
        parts = parts_of(path)
        self._lock = threading.RLock()
        self._opened: list[Model | LlamaEngine] = []
        weakref.finalize(self, _close, self._lock, self._opened)
        try:
            self._open(parts, settings)
        except MGVError as error:
            raise MGVError(f"cannot load the model '{path}': {error}") from error
        self.identity = identify(
            parts_of(Path(label or path))[0].name,
            self._model.metadata("general.architecture") or "",
            self._model.layers,
            tensor_ends(parts, SAMPLED),
        )
        self.name, self.former_names = self.identity.name, self.identity.former_names
        sampling = recommended_in_gguf(self._model.metadata)
        self.abilities = Abilities(hidden=False, thinks=self.chat.thinks, sampling=sampling)
        self._unfinished: dict[int, Row] = {}
        self._failed: list[tuple[int, Response]] = []
        self.chat.ask_model(self)

    def _open(self, parts: list[Path], settings: ModelConfig) -> None:
        self._model = model = Model(parts, settings.device)
        self._opened.append(model)
        self._tokenizer = Tokenizer(model)
        self.chat = ChatFormat(self._tokenizer, settings.thinks)
        useful = MOST_SEQUENCES if model.placement.gpus else max(_SEATS_ON_CPU, 2 * thread_count())
        self.capacity = min(settings.batch_size, useful, MOST_SEQUENCES)
        self.engine = LlamaEngine(model, self.capacity, model.room_bytes(settings.memory_share))
        self._opened.append(self.engine)

    def submit(self, ticket: int, request: Request) -> None:
        with self._lock:
            try:
                row = Row(ticket, request, self.chat, self._tokenizer.end_ids, self._model.longest)
            except BackendError as error:
                self._failed.append((ticket, error))
            else:
                self._unfinished[ticket] = row
                self.engine.add(row)

    def poll(self) -> list[tuple[int, Response]]:
        with self._lock:
            done, self._failed = self._failed, []
            if done or not self._unfinished:
                return done
            try:
                finished = self.engine.step()
            except (RuntimeError, FloatingPointError, MemoryError) as error:
                return self._fail_seated(error)
            return [(row.ticket, self._unfinished.pop(row.ticket).response()) for row in finished]

    def cancel(self) -> None:
        with self._lock:
            self.engine.restart()
            self._unfinished.clear()
            self._failed.clear()

    def decode(self, ids: Sequence[int]) -> str:
        """The text that token ids spell, for a client that sends its prompt as ids."""
        if not all(0 <= each < len(self._tokenizer) for each in ids):
            raise MGVError("the prompt has token ids that this model's tokenizer lacks; send it as text")
        with self._lock:
            return self._tokenizer.decode(ids, skip_special_tokens=True)

    def _fail_seated(self, cause: Exception) -> list[tuple[int, Response]]:
        """The rows of the failed step get the error, with what they had cost. The others go on."""
        failed: list[tuple[int, Response]] = []
        ending = _ENDINGS.get(type(cause), "unknown")
        for row in self.engine.seated:
            spent = self._unfinished.pop(row.ticket).response().usage
            message, passing = f"the model failed: {cause}", not isinstance(cause, MemoryError)
            error = BackendError(
                message, passing=passing, generated=spent.generated, prompt=row.computed, ending=ending
            )
            failed.append((row.ticket, error))
        self.engine.restart()
        for row in self._unfinished.values():
            self.engine.add(row)
        return failed


def _close(lock: "threading.RLock", opened: list[Model | LlamaEngine]) -> None:
    """At exit a daemon thread may be in mid-step. The lock is kept, so that it never starts another."""
    lock.acquire()
    for each in reversed(opened):
        each.close()
