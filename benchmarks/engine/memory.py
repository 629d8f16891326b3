"""The fast engine's memory on a simulated GPU, for a model of Qwen3-4B's shape that thinks at length.

The engine's own code runs on torch's meta device, where tensors have a size and no data, and every tensor
that it makes is counted until it is freed. The model is a stand-in that writes one letter over and over, so
its activations are not counted: they are what the share leaves room for.

    python -m benchmarks.engine.memory [--out FILE]
"""

import argparse
import json
import weakref
from dataclasses import asdict, dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from mgv_llm.backends.local import devices
from mgv_llm.backends.local.fast import packed
from mgv_llm.backends.local.fast.banks import StateShape
from mgv_llm.backends.rows.chat_format import ChatFormat
from mgv_llm.backends.rows.draws import Picked
from mgv_llm.backends.rows.row import Row
from mgv_llm.core.protocol.requests import Prompt, Request
from tests.tiny import tiny_tokenizer

GIB = 2**30
SHAPE = StateShape(layers=36, heads=8, size=128, dtype=torch.bfloat16, device=torch.device("meta"))
TAKEN = int(4.02e9 * 2 + 0.5 * GIB)  # by the weights, and by the CUDA context
GPU_SHARE, PROMPT, THOUGHT = 0.8, 200, 4000


@dataclass(frozen=True, slots=True)
class Outcome:
    room_gib: float
    peak_gib: float
    most_rows: int
    rows_at_full_length: int  # the most that wrote their last token together
    read_again: float  # tokens read again after a pause, for each token written


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.held = self.peak = 0
        self._seen: weakref.WeakSet[Any] = weakref.WeakSet()

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is torch.ops.aten.copy_.default:  # there is no data to move
            return args[0]
        made = function(*args, **kwargs or {})
        if isinstance(made, torch.Tensor) and (storage := made.untyped_storage()) not in self._seen:
            self._seen.add(storage)
            self._change(storage.nbytes())
            weakref.finalize(storage, self._change, -storage.nbytes())
        return made

    def _change(self, size: int) -> None:
        self.held += size
        self.peak = max(self.peak, self.held)


def simulate(card_gib: float, lengths: list[int], shape: StateShape = SHAPE) -> Outcome:
    """Write a reply of each length, to a prompt of its own. Each may take twice as long, for all it knows."""
    tokenizer, free = tiny_tokenizer(), int(card_gib * GIB) - TAKEN
    chat, letter = ChatFormat(tokenizer), tokenizer.convert_tokens_to_ids("a")
    requests = [Request(Prompt(f"{n:<{PROMPT}}"), 2 * max(lengths)) for n in range(len(lengths))]
    rows = [Row(n, request, chat, {tokenizer.eos_token_id}, 2**15) for n, request in enumerate(requests)]
    widths: list[int] = []

    def pick(logits: torch.Tensor, draws: Any) -> list[Picked]:
        widths.append(len(draws))
        ends = (len(row.ids) + 1 == len(row.prompt) + lengths[row.ticket] for row in engine._slots.rows)
        return [Picked(tokenizer.eos_token_id if end else letter, 0.0, 0.0, [letter], [0.0]) for end in ends]

    with patch.object(devices, "free_bytes", lambda device: free):
        engine = packed.FastEngine(SimpleNamespace(hidden=None), shape, 64, GPU_SHARE)
    ended: list[int] = []
    with patch.multiple(packed, pick=pick, run_packed=lambda *_: ()), _Counter() as counter:
        for row in rows:
            engine.add(row)
        while len(ended) < len(rows):
            ended += [len(widths) for _ in engine.step()]
    # Rows start a few steps apart, as their prompts are read.
    together = max(sum(last - THOUGHT // 100 <= step <= last for step in ended) for last in ended)
    again = sum(max(row.computed - len(row.prompt), 0) for row in rows) / sum(lengths)
    return Outcome(free * GPU_SHARE / GIB, counter.peak / GIB, max(widths), together, again)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path)
    out = parser.parse_args().out
    found = {card: asdict(simulate(card, [THOUGHT] * 64)) for card in (16, 24, 80)}
    print(json.dumps(found, indent=2))
    if out:
        out.write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    main()
