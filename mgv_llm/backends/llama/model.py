"""A model's weights, loaded into llama.cpp."""

import ctypes
import os
from pathlib import Path

import psutil

from mgv_llm.backends.llama.files import check
from mgv_llm.backends.llama.library import library
from mgv_llm.backends.llama.placement import find_gpus, free_bytes, place
from mgv_llm.errors import MGVError


class Model:
    def __init__(self, parts: list[Path], device: str) -> None:
        llama = library()
        self.layers = check(parts)
        size = sum(part.stat().st_size for part in parts)
        self.placement = place(device, find_gpus(), size, self.layers)
        handles = [gpu.handle for gpu in self.placement.gpus]
        loading = llama.llama_model_default_params()
        loading.devices = (ctypes.c_void_p * (len(handles) + 1))(*handles)
        loading.n_gpu_layers = self.placement.layers
        self.handle = llama.llama_model_load_from_file(os.fsencode(parts[0]), loading)
        if not self.handle:
            raise MGVError("there is not enough memory for its weights")
        self.longest: int = llama.llama_model_n_ctx_train(self.handle) or 2**31  # tokens in one sequence
        self.window: int = llama.llama_model_n_swa(self.handle)  # 0 unless some layers' attention slides
        self.recurrent = llama.llama_model_is_recurrent(self.handle) or llama.llama_model_is_hybrid(
            self.handle
        )

    def metadata(self, key: str) -> str | None:
        """A short value from the file's header."""
        text = ctypes.create_string_buffer(256)
        found = library().llama_model_meta_val_str(self.handle, key.encode(), text, len(text))
        return text.value.decode(errors="replace") if found >= 0 else None

    def room_bytes(self, share: float | None) -> int:
        """The memory for keys and values: by default, most of a GPU's or half of the host's."""
        gpus, host = self.placement.gpus, psutil.virtual_memory().available * (share or 0.5)
        if not gpus:
            return int(host)
        # Each layer's keys and values lie beside its weights.
        offloaded = self.placement.layers / (self.layers + 1)
        room = sum(free_bytes(gpu.handle) for gpu in gpus) * (share or 0.8) / offloaded
        return int(room if offloaded == 1 else min(room, host / (1 - offloaded)))

    def close(self) -> None:
        handle, self.handle = self.handle, None
        library().llama_model_free(handle)
