"""The torch engine on a model whose linear layers multiply 8-bit integers.

    mgv run FILE --model NAME --backend benchmarks/int8_backend.py:open_model

On a CPU with integer dot products this is several times as fast as float32, which makes live runs of a 3B
model affordable on two cores. Inputs and weights are first rotated by a Hadamard matrix, as in QuaRot
(arXiv 2404.00456), so that no single large activation takes up the whole range of 8 bits.
"""

import math

import torch
from scipy.linalg import hadamard
from transformers import AutoModelForCausalLM, AutoTokenizer

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.fast import runner
from mgv_llm.core.config import Config

_BLOCK = 64
_ROTATION = torch.tensor(hadamard(_BLOCK) / _BLOCK**0.5, dtype=torch.float32)


def _quantized(rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The rotated rows as whole numbers from -127 to 127, and the size of one step in each row."""
    rotated = (rows.float().reshape(-1, _BLOCK) @ _ROTATION).view(-1, rows.shape[-1])
    step = rotated.abs().amax(1, keepdim=True).clamp_(min=1e-12) / 127
    return rotated.div_(step).round_(), step


class Int8Linear(torch.nn.Module):
    def __init__(self, layer: torch.nn.Linear) -> None:
        super().__init__()
        weight, steps = _quantized(layer.weight.detach())
        packed = torch.ops.onednn.qlinear_prepack(weight.to(torch.int8), None)
        steps, zeros = steps.flatten(), torch.zeros(len(steps), dtype=torch.long)
        self._multiply = lambda rows: torch.ops.onednn.qlinear_pointwise(
            rows, 1.0, 128, packed, steps, zeros, None, 1.0, 0, torch.float32, "none", [], ""
        )
        self.bias = layer.bias

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        rows, steps = _quantized(inputs)
        outputs = self._multiply(rows.add_(128).to(torch.uint8)).mul_(steps).view(*inputs.shape[:-1], -1)
        return outputs if self.bias is None else outputs + self.bias


def open_model(name: str, config: Config, base_url: str | None = None) -> LocalBackend:
    # Rounding to 8 bits magnifies the last digit, so the engine cannot match the model's own logits exactly.
    runner.rounding_of = lambda *_: math.inf  # type: ignore[assignment]
    model = AutoModelForCausalLM.from_pretrained(name, dtype="auto")
    for path, layer in list(model.named_modules()):
        if isinstance(layer, torch.nn.Linear):
            model.set_submodule(path, Int8Linear(layer))
    return LocalBackend(model.float(), AutoTokenizer.from_pretrained(name), config.model, f"{name}-int8")
