"""The fast engine's memory on a simulated GPU, for a model of Qwen3-4B's shape whose thoughts are probed.

The engine's own code runs on torch's meta device, where tensors have a size and no data, and every tensor
that it makes is counted until it is freed. The model is a stand-in that writes words at random, so its
activations are not counted: they are what the share leaves room for.

    python -m benchmarks.engine.memory [--out FILE]
"""

import argparse
import json
import math
import weakref
from dataclasses import asdict, dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.engine import thoughts
from mgv_llm.backends.local import memory
from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.fast.attention import Flash
from mgv_llm.backends.local.fast.engine import FastEngine
from mgv_llm.backends.local.fast.pool import PageLayout
from mgv_llm.backends.local.signals import Picked
from mgv_llm.core.config import ModelConfig
from tests.tiny import tiny_model

GIB = 2**30
LAYOUT = PageLayout(Flash.PAGE, 8 * 128, 36, torch.bfloat16, torch.device("meta"))
TAKEN = int(4.02e9 * 2 + 0.5 * GIB)  # by the weights, and by the CUDA context
GPU_SHARE, _WORDS = 0.8, range(256, 356)


@dataclass(frozen=True, slots=True)
class Outcome:
    room_gib: float
    peak_gib: float
    most_rows: int
    mean_rows: float  # that a step decodes
    read_again: float  # tokens of a thought that were read again, for each token written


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


def simulate(card_gib: float, work: thoughts.Work, layout: PageLayout = LAYOUT) -> Outcome:
    free, counter, widths = int(card_gib * GIB) - TAKEN, _Counter(), []

    def run(pool: Any, pieces: Any, lanes: Any, draws: Any) -> tuple[list[Picked], np.ndarray]:
        widths.append(len(lanes))
        words = [_WORDS[int(draw.uniform * len(_WORDS))] for draw in draws]
        return [Picked(word, 0.0, 0.0, [word], [0.0]) for word in words], np.empty((len(lanes), 0))

    model, tokenizer = tiny_model(max_position_embeddings=2**15), thoughts.tokenizer_of(_WORDS.stop + 2)
    backend = LocalBackend(model, tokenizer, ModelConfig(batch_size=work.thoughts), "stand-in")
    runner: Any = SimpleNamespace(layout=layout, is_static=True, run=run)
    with patch.object(memory, "free_bytes", lambda device: free - counter.held), counter:
        backend.engine = FastEngine(runner, work.thoughts, GPU_SHARE)
        progress, again = thoughts.ours(backend, work)
    return Outcome(
        free * GPU_SHARE / GIB,
        counter.peak / GIB,
        max(widths),
        float(np.mean(widths)),
        again / progress[-1][0],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--out", type=Path)
    out = parser.parse_args().out
    found = {card: asdict(simulate(card, thoughts.Work(seconds=math.inf))) for card in (16, 24, 80)}
    print(json.dumps(found, indent=2))
    if out:
        out.write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    main()
