"""What a .gguf file says of its model, and the name under which the store knows it.

Where it can be, that name is the one that the torch engine gives: a digest of each weight's last values, in
bfloat16 and in the order of the transformers model. A store and a run then pass freely between the engines.
"""

import math
import re
import struct
from pathlib import Path
from typing import Any

import gguf
import numpy as np

from mgv_llm.backends.remote.identity import Identity
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_PART = re.compile(r"(.*)-\d{5}-of-(\d{5})(\.gguf)", re.I | re.S)
_LONG_LIST = 1000  # entries, which only a vocabulary has
_SAMPLED = 8  # values from the end of each weight
# Transformers loads these architectures weight for weight. It merges, splits or shifts the weights of others.
_UNCHANGED = ("llama", "qwen2", "qwen3")
_LAYER = (
    *("attn_q", "attn_k", "attn_v", "attn_output", "attn_q_norm", "attn_k_norm"),
    *("ffn_gate", "ffn_up", "ffn_down", "attn_norm", "ffn_norm"),
)
_NOT_A_WEIGHT = "rope_freqs.weight"


def unmatched(label: str, engine: str, mark: str) -> Identity:
    """For a model that the torch engine calls by its label and some other digest."""
    return Identity(f"{label}@{engine}-{mark}", other_names=rf"{re.escape(label)}@[0-9a-f]{{8}}")


def parts_of(path: Path) -> list[Path]:
    """Every file of the model, in order, given any one of them."""
    split = _PART.fullmatch(path.name)
    if not split or not int(split[2]):
        return [path]
    stem, count, suffix = split.groups()
    return [path.with_name(f"{stem}-{n:05}-of-{count}{suffix}") for n in range(1, int(count) + 1)]


class _Reader(gguf.GGUFReader):
    """Skips the vocabulary, over which the package's own reader takes many seconds."""

    def _get_field_parts(self, start: int, kind: int) -> Any:
        if kind == gguf.GGUFValueType.ARRAY:
            entry, count = struct.unpack_from("<IQ", data := self.data.data, start)
            if count > _LONG_LIST:
                end = start + 12
                if entry == gguf.GGUFValueType.STRING:
                    for _ in range(count):
                        end += 8 + struct.unpack_from("<Q", data, end)[0]
                else:
                    end += count * np.dtype(self.gguf_scalar_to_np[entry]).itemsize
                return end - start, [], [], []
        return super()._get_field_parts(start, kind)


class GgufFile:
    def __init__(self, path: Path) -> None:
        self.parts = parts_of(path)
        self.header: dict[str, Any] = {}
        self._ends: dict[str, np.ndarray] = {}  # the last values of each tensor
        for part in reversed(self.parts):
            try:
                with part.open("rb") as file:
                    if file.read(4) != b"GGUF":
                        raise MGVError(f"{part.name} is not a GGUF file")
                reader = _Reader(part)
                self.header |= {key: field.contents() for key, field in reader.fields.items()}
                self._ends |= {tensor.name: _last_values(tensor) for tensor in reader.tensors}
            except OSError as error:
                raise MGVError(f"{part.name} cannot be read ({error.strerror})") from error
            except (struct.error, LookupError, ValueError, TypeError, ArithmeticError, RecursionError):
                raise MGVError(f"{part.name} is damaged or incomplete") from None
        self.architecture = str(self.header.get("general.architecture", ""))

    def size(self, name: str) -> int:
        """One of the architecture's numbers, or its highest over the layers. 0 if the file has none."""
        return int(np.max(self.header.get(f"{self.architecture}.{name}") or 0))

    @property
    def token_bytes(self) -> int:
        """At most this much memory holds one token's keys and values."""
        heads = self.size("attention.head_count") or 1
        width = self.size("attention.key_length") or self.size("embedding_length") // heads
        return max(4 * width * (self.size("attention.head_count_kv") or heads) * self.size("block_count"), 1)

    def identity(self, label: str) -> Identity:
        ends, layers = self._ends, range(min(self.size("block_count"), len(self._ends)))
        inner = (f"blk.{n}.{part}" for n in layers for part in _LAYER)
        modules = ["token_embd", *inner, "output_norm", "output"]
        known = [f"{module}.{leaf}" for module in modules for leaf in ("weight", "bias")]
        # Llama's files reorder the rows of queries and keys. A matrix's end stays put, but not a bias's.
        reordered = self.architecture == "llama" and "blk.0.attn_q.bias" in ends
        if self.architecture not in _UNCHANGED or reordered or set(ends) - {*known, _NOT_A_WEIGHT}:
            return unmatched(label, "llama", _digest([ends[name] for name in sorted(ends)]))
        samples = [ends[name] for name in known if name in ends]
        with np.errstate(over="ignore"):  # rounded twice, they differ
            in_float16 = _digest([values.astype(np.float16) for values in samples])
        name = f"{label}@{_digest(samples)}"
        return Identity(name, tuple({f"{label}@{in_float16}"} - {name}))


def _last_values(tensor: gguf.ReaderTensor) -> np.ndarray:
    per_block, block_bytes = gguf.GGML_QUANT_SIZES[tensor.tensor_type]
    length = math.ceil(_SAMPLED / per_block) * block_bytes
    blocks = np.array(tensor.data.reshape(-1).view(np.uint8)[-length:])
    try:
        return gguf.dequantize(blocks, tensor.tensor_type)[-_SAMPLED:]
    except NotImplementedError:  # such as a table of integers
        return blocks[-_SAMPLED:].astype(np.float32)


def _digest(samples: list[np.ndarray]) -> str:
    return digest([_as_bfloat16(values).tolist() for values in samples])[:8]


def _as_bfloat16(values: np.ndarray) -> np.ndarray:
    """The upper half of each float32, rounded to the nearest, and to even on a tie."""
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + 0x7FFF + (bits >> 16 & 1)) & 0xFFFF0000).view(np.float32)
