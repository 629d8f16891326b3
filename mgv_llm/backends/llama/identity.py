"""The name under which the store knows a .gguf file: where it can be, the one that the torch engine gives.

That name holds a digest of each weight's last values, in bfloat16 and in the order of the transformers model.
Both engines give the same signals, so with one name a store and a run pass freely between them.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mgv_llm.digest import digest

SAMPLED = 8  # values from the end of each weight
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
    former_names: tuple[str, ...]
    matches_torch: bool

    def may_be(self, name: str) -> bool:
        """Whether that could be what the torch engine calls this file."""
        label = re.escape(self.name.rpartition("@")[0])
        return not self.matches_torch and bool(re.fullmatch(rf"{label}@[0-9a-f]{{8}}", name))


def identify(label: str, architecture: str, layers: int, ends: Mapping[str, np.ndarray]) -> FileIdentity:
    """`ends` has the last `SAMPLED` values of each tensor."""
    modules = ["token_embd", *(f"blk.{n}.{part}" for n in range(layers) for part in _LAYER)]
    known = [
        f"{module}.{leaf}" for module in (*modules, "output_norm", "output") for leaf in ("weight", "bias")
    ]
    # Llama's files reorder the rows of queries and keys. A matrix's end stays put, but not a bias's.
    reordered = architecture == "llama" and "blk.0.attn_q.bias" in ends
    if architecture not in _UNCHANGED or reordered or set(ends) - {*known, _NOT_A_WEIGHT}:
        return FileIdentity(f"{label}@llama-{_digest([ends[name] for name in sorted(ends)])}", (), False)
    samples = [ends[name] for name in known if name in ends]
    with np.errstate(over="ignore"):
        in_float16 = _digest([values.astype(np.float16) for values in samples])  # rounded twice, they differ
    name = f"{label}@{_digest(samples)}"
    return FileIdentity(name, tuple({f"{label}@{in_float16}"} - {name}), True)


def _digest(samples: list[np.ndarray]) -> str:
    return digest([_as_bfloat16(values).tolist() for values in samples])[:8]


def _as_bfloat16(values: np.ndarray) -> np.ndarray:
    """The upper half of each float32, rounded to the nearest, and to even on a tie."""
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + 0x7FFF + (bits >> 16 & 1)) & 0xFFFF0000).view(np.float32)
