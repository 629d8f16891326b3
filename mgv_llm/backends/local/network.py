"""Runs and copies the user's model without changing it."""

import copy
import inspect
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from mgv_llm.backends.local.weights import loose_tensors

# Not cuDNN's, which torch prefers on the newest cards: it takes about 0.4 s to plan each new shape.
_ATTENTION_KERNELS = [
    SDPBackend.FLASH_ATTENTION,
    SDPBackend.EFFICIENT_ATTENTION,
    SDPBackend.MATH,
    SDPBackend.OVERRIDEABLE,
]


class Network:
    """Runs a model and notes what its output layer was given. The user's object is left as it was."""

    def __init__(self, model: Any) -> None:
        # The engines change shapes at every step, so compiled code would be compiled again and again.
        if any(part._compiled_call_impl or _has_compiled_forward(part) for part in model.modules()):
            model = shallow_copy(model)
        self.model = model
        self.config = model.config.get_text_config()
        self.has_encoder: bool = model.config.is_encoder_decoder
        self.device: torch.device = input_device(model)
        self.parameters = inspect.signature(model.forward).parameters
        self.hidden: Any = None  # a tensor, once a model that names its output layer has run

    def __call__(self, **inputs: Any) -> Any:
        head = self.model.get_output_embeddings()
        noting = head.register_forward_pre_hook(self._note) if head is not None else nullcontext()
        with noting, self.evaluating():
            return self.model(**inputs)

    def encode(self, source: Sequence[int]) -> torch.Tensor | None:
        """The encoder's state for each token, or None if the model has no encoder."""
        if not self.has_encoder:
            return None
        with self.evaluating():
            return self.model.get_encoder()(input_ids=torch.tensor([source], device=self.device))[0][0]

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """Dropout is off inside, even in a model that is being trained."""
        training = [part for part in self.model.modules() if part.training] if self.model.training else []
        for module in training:
            module.training = False
        try:
            with sdpa_kernel(_ATTENTION_KERNELS):
                yield
        finally:
            for module in training:
                module.training = True

    def _note(self, module: torch.nn.Module, inputs: tuple[torch.Tensor, ...]) -> None:
        self.hidden = inputs[0]


def shallow_copy(model: Any) -> Any:
    """A copy in evaluation mode, with nothing compiled, that shares every weight with the original."""
    tensors = itertools.chain(model.parameters(), model.buffers(), *loose_tensors(model).values())
    copied = copy.deepcopy(model, {id(tensor): tensor for tensor in tensors})
    for module in list(copied.modules()):
        for name, child in module.named_children():
            setattr(module, name, child._modules.get("_orig_mod", child))
        if _has_compiled_forward(module):
            del vars(module)["forward"]  # a compiled function is not copied, and would run the original
    return copied.eval()


def _has_compiled_forward(module: torch.nn.Module) -> bool:
    return hasattr(vars(module).get("forward"), "_torchdynamo_orig_callable")


def is_spread(model: Any) -> bool:
    """Whether accelerate has placed the model on several devices, or offloaded it."""
    places = set(getattr(model, "hf_device_map", {}).values())
    return len(places) > 1 or "disk" in places


def input_device(model: Any) -> torch.device:
    """Offloaded weights report the meta device, which holds no data. Their hooks move inputs from the CPU."""
    return torch.device("cpu") if model.device.type == "meta" else model.device


def overflows(network: Network) -> bool:
    """Whether the model's numbers outgrow its dtype on a few tokens, as some models' do in float16."""
    size = network.model.get_input_embeddings().weight.shape[0]
    start = getattr(network.config, "bos_token_id", None) or 0  # its activations are often the largest
    ids = torch.tensor([[start, *range(11, 88, 7)]], device=network.device) % size
    with torch.inference_mode():
        logits = network(input_ids=ids).logits
    return bool((logits.isnan() | logits.isposinf()).any())


def rounding_of(logits: torch.Tensor, dtype: torch.dtype) -> float:
    """The mean error in such logits that rounding explains."""
    return (1e-4 if dtype.itemsize >= 4 else 0.1) * float(logits.float().std()) + 1e-6


def rope_switches(config: Any) -> tuple[int, ...]:
    """The lengths past which the longest text in a pass changes the rotary embedding of them all.

    Dynamic scaling has none: it begins past `max_position_embeddings`, where every row has ended.
    """
    rope = getattr(config, "rope_parameters", None) or {}
    kinds = [each for each in (rope, *rope.values()) if isinstance(each, dict)]  # one, or one a layer type
    return tuple(
        each.get("original_max_position_embeddings") or config.original_max_position_embeddings
        for each in kinds
        if each.get("rope_type") == "longrope"
    )
