"""A model's .gguf files: finding its parts, checking them, and reading their tensors' last values."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from mgv_llm.backends.llama.library import HeaderParams, TypeTraits, library
from mgv_llm.errors import MGVError

_PART = re.compile(r"(.*)-\d{5}-of-(\d{5})(\.gguf)", re.I | re.S)


def parts_of(path: Path) -> list[Path]:
    """Every file of the model, in order, given any one of them."""
    split = _PART.fullmatch(path.name)
    if not split or not int(split[2]):
        return [path]
    stem, count, suffix = split.groups()
    return [path.with_name(f"{stem}-{n:05}-of-{count}{suffix}") for n in range(1, int(count) + 1)]


def check(parts: list[Path]) -> int:
    """The model's number of layers. Raises MGVError, with the cause, unless llama.cpp can run it."""
    for part in parts:
        try:
            with part.open("rb") as file:
                if file.read(4) != b"GGUF":
                    raise MGVError(f"{part.name} is not a GGUF file")
        except OSError as error:
            raise MGVError(f"{part.name} cannot be read ({error.strerror})") from error
    script = Path(__file__).with_name("trial_load.py")
    # Else an abort starts a debugger, and the script does not find its neighbour.
    environment = {**os.environ, "GGML_NO_BACKTRACE": "1", "PYTHONSAFEPATH": ""}
    trial = subprocess.run(
        [sys.executable, script, parts[0]], stdin=subprocess.DEVNULL, capture_output=True, env=environment
    )
    if trial.returncode:
        said = trial.stderr.decode(errors="replace").strip().partition("\n")[0]
        reason = re.sub(r"^(\w+_\w+: |\S*/)+", "", said) or f"it stopped with status {trial.returncode}"
        raise MGVError(f"it is damaged, incomplete or not a model that llama.cpp can run ({reason})")
    return int(trial.stdout.split()[-1])


def tensor_ends(parts: list[Path], count: int) -> dict[str, np.ndarray]:
    """The last values of each tensor, by its name. The `gguf` package would take seconds over the header."""
    llama, ends = library(), {}
    for part in parts:
        with part.open("rb") as file:
            header = llama.gguf_init_from_file(os.fsencode(part), HeaderParams(no_alloc=True))
            for index in range(llama.gguf_get_n_tensors(header)):
                kind = llama.ggml_get_type_traits(llama.gguf_get_tensor_type(header, index)).contents
                size = llama.gguf_get_tensor_size(header, index)
                start = llama.gguf_get_data_offset(header) + llama.gguf_get_tensor_offset(header, index)
                length = min(size, math.ceil(count / kind.blck_size) * kind.type_size)
                file.seek(start + size - length)
                name = llama.gguf_get_tensor_name(header, index).decode(errors="replace")
                ends[name] = _values(file.read(length), kind)[-count:]
            llama.gguf_free(header)
    return ends


def _values(blocks: bytes, kind: TypeTraits) -> np.ndarray:
    if not kind.to_float:  # float32 itself, or a table of integers
        return np.frombuffer(blocks, np.float32 if kind.type_name == b"f32" else np.uint8).astype(np.float32)
    values = np.empty(len(blocks) // kind.type_size * kind.blck_size, np.float32)
    kind.to_float(blocks, values.ctypes.data, len(values))
    return values
