"""What a .gguf file says of its model, and the name under which the store knows it.

Where it can be, that name is the one that the torch engine gives: a digest of each weight's last values, in
bfloat16 and in the order of the transformers model. A store and a run then pass freely between the engines.
"""

import math
import mmap
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gguf
import numpy as np

from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_PART = re.compile(r"(.*)-\d{5}-of-(\d{5})(\.gguf)", re.I | re.S)
_TEXT, _LIST = 8, 9  # among the kinds of value in a header
_NUMBERS = dict(enumerate("BbHhIif?")) | {10: "Q", 11: "q", 12: "d"}
_SAMPLED = 8  # values from the end of each weight
# Transformers loads these architectures weight for weight. It merges, splits or shifts the weights of others.
_UNCHANGED = ("llama", "qwen2", "qwen3")
_LAYER = (
    *("attn_q", "attn_k", "attn_v", "attn_output", "attn_q_norm", "attn_k_norm"),
    *("ffn_gate", "ffn_up", "ffn_down", "attn_norm", "ffn_norm"),
)
_NOT_A_WEIGHT = "rope_freqs.weight"


@dataclass(frozen=True, slots=True)
class FileIdentity:
    name: str
    former_names: tuple[str, ...] = ()
    matches_torch: bool = True
    mark: str = ""  # a server's address would be marked here; with the files at hand, nobody need vouch

    def may_be(self, name: str) -> bool:
        """Whether that could be what the torch engine calls this model."""
        label = re.escape(self.name.rpartition("@")[0])
        return not self.matches_torch and bool(re.fullmatch(rf"{label}@[0-9a-f]{{8}}", name))


def parts_of(path: Path) -> list[Path]:
    """Every file of the model, in order, given any one of them."""
    split = _PART.fullmatch(path.name)
    if not split or not int(split[2]):
        return [path]
    stem, count, suffix = split.groups()
    return [path.with_name(f"{stem}-{n:05}-of-{count}{suffix}") for n in range(1, int(count) + 1)]


class GgufFile:
    """The `gguf` package's own reader takes many seconds over a vocabulary, which is skipped here."""

    def __init__(self, path: Path) -> None:
        self.parts = parts_of(path)
        self.header: dict[str, Any] = {}
        self._ends: dict[str, np.ndarray] = {}  # the last values of each tensor
        for part in reversed(self.parts):
            try:
                with part.open("rb") as file:
                    if file.read(4) != b"GGUF":
                        raise MGVError(f"{part.name} is not a GGUF file")
                    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as self._data:
                        self._read_part()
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

    def identity(self, label: str) -> FileIdentity:
        ends, layers = self._ends, range(min(self.size("block_count"), len(self._ends)))
        modules = [
            "token_embd",
            *(f"blk.{n}.{part}" for n in layers for part in _LAYER),
            "output_norm",
            "output",
        ]
        known = [f"{module}.{leaf}" for module in modules for leaf in ("weight", "bias")]
        # Llama's files reorder the rows of queries and keys. A matrix's end stays put, but not a bias's.
        reordered = self.architecture == "llama" and "blk.0.attn_q.bias" in ends
        if self.architecture not in _UNCHANGED or reordered or set(ends) - {*known, _NOT_A_WEIGHT}:
            return FileIdentity(f"{label}@llama-{_digest([ends[name] for name in sorted(ends)])}", (), False)
        samples = [ends[name] for name in known if name in ends]
        with np.errstate(over="ignore"):  # rounded twice, they differ
            in_float16 = _digest([values.astype(np.float16) for values in samples])
        name = f"{label}@{_digest(samples)}"
        return FileIdentity(name, tuple({f"{label}@{in_float16}"} - {name}))

    def _read_part(self) -> None:
        data = self._data
        data.seek(8)
        tensors, entries = self._number("Q"), self._number("Q")
        for _ in range(entries):
            key = self._value(_TEXT)
            self.header[key] = self._value(self._number("I"))
        listed = []
        for _ in range(tensors):
            name, values = self._value(_TEXT), math.prod(self._number("Q") for _ in range(self._number("I")))
            listed.append((name, values, gguf.GGMLQuantizationType(self._number("I")), self._number("Q")))
        start = data.tell() + -data.tell() % self.header.get("general.alignment", gguf.GGUF_DEFAULT_ALIGNMENT)
        for name, values, kind, offset in listed:
            per_block, block_bytes = gguf.GGML_QUANT_SIZES[kind]
            size = values // per_block * block_bytes
            length = min(size, math.ceil(_SAMPLED / per_block) * block_bytes)
            data.seek(start + offset + size - length)
            blocks = np.frombuffer(data.read(length), np.uint8, length)
            try:
                self._ends[name] = gguf.dequantize(blocks, kind)[-_SAMPLED:]
            except NotImplementedError:  # such as a table of integers
                self._ends[name] = blocks[-_SAMPLED:].astype(np.float32)

    def _number(self, code: str) -> Any:
        return struct.unpack(f"<{code}", self._data.read(struct.calcsize(f"<{code}")))[0]

    def _value(self, kind: int) -> Any:
        if kind == _TEXT:
            return self._data.read(self._number("Q")).decode(errors="replace")
        if kind != _LIST:
            return self._number(_NUMBERS[kind])
        kind, count = self._number("I"), self._number("Q")
        if kind != _TEXT:
            return struct.unpack(
                f"<{count}{_NUMBERS[kind]}", self._data.read(count * struct.calcsize(_NUMBERS[kind]))
            )
        at = self._data.tell()
        for _ in range(count):
            at += 8 + struct.unpack_from("<Q", self._data, at)[0]
        return self._data.seek(at)


def _digest(samples: list[np.ndarray]) -> str:
    return digest([_as_bfloat16(values).tolist() for values in samples])[:8]


def _as_bfloat16(values: np.ndarray) -> np.ndarray:
    """The upper half of each float32, rounded to the nearest, and to even on a tie."""
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + 0x7FFF + (bits >> 16 & 1)) & 0xFFFF0000).view(np.float32)
