"""The name under which the store knows a server's model. The server's own name for it may be anything.

The name gains a hash of `server.identity`, or else of the weights that the server names, or else of its
address. Knowledge with and without log-probabilities is kept apart, because confidence rests on other
signals.
"""

import contextlib
import re
from dataclasses import dataclass
from pathlib import PurePosixPath
from threading import Event

from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.faults import Fault, is_refusal
from mgv_llm.backends.remote.retrying import persist
from mgv_llm.digest import digest

_SIZES = ("n_vocab", "n_embd", "n_params", "size")  # in llama.cpp's listing
_NAMELESS = re.compile(r"(models?|weights|checkpoint|data|repository|default|final|merged|output)?", re.I)
_BY_ADDRESS = "at"


@dataclass(frozen=True, slots=True)
class Identity:
    model: str
    signals: str  # knowledge is calibrated on the signals that it saw, so they are a part of the name
    mark: str

    @property
    def name(self) -> str:
        return f"{self.former_name}-{self.mark}"

    @property
    def former_name(self) -> str:
        """The name that the first release gave to this model."""
        return f"{self.model}@{self.signals}"

    def may_be(self, name: str) -> bool:
        """Whether that could be this model with other signals or at another address."""
        found = re.fullmatch(rf"{re.escape(self.model)}@(?:top-k|text)(?:-(.+))?", name)
        if not found:
            return False
        marks = (found[1] or _BY_ADDRESS, self.mark)
        return marks[0] == marks[1] or any(mark.startswith(_BY_ADDRESS) for mark in marks)


def identify(client: Client, model: str, listed: Json, served: str, logprobs: bool) -> Identity:
    """Name the model by the user's setting, else by the server's weights, else by its address.

    `listed` is the model's entry in /models, and `served` is what a response called it.
    """
    if client.settings.identity:
        mark = digest(client.settings.identity)[:8]
    else:
        meta = listed.get("meta")
        sizes = [meta.get(name) for name in _SIZES] if isinstance(meta, dict) else []
        source = str(listed.get("root") or (_model_path(client) if any(sizes) else ""))
        # A container's /model, or a mere repeat of a short name, could be any weights.
        repeats = source == model and "/" not in source
        if repeats or _NAMELESS.fullmatch(PurePosixPath(source).name.removesuffix(".gguf")):
            mark = f"{_BY_ADDRESS}-{digest(client.address.place, served or model, source, sizes)[:8]}"
        else:
            mark = digest(source, sizes)[:8]
    return Identity(client.credentials.redact(model), "top-k" if logprobs else "text", mark)


def _model_path(client: Client) -> str:
    """llama.cpp names the file only here, and two fine-tunes of one model have the same sizes."""
    with contextlib.suppress(Fault):  # a dropped connection must not change the model's name
        stated = persist(lambda _: client.llama_properties(), client, Event(), futile=is_refusal)
        return str(stated.get("model_path") or "")
    return ""
