"""Finds a model's weights wherever it keeps them, makes their fingerprint, and notices when they change."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import torch
from accelerate.utils import align_module_device
from transformers.modeling_utils import load_state_dict
from transformers.utils import cached_file

from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

_TAIL, _SUMS = 8, 64  # for each weight: the values in a digest, and the sums in a checksum
# For each model in this process, its checksum when each of its digests was first seen.
_first_sums: WeakKeyDictionary[Any, dict[tuple[str, torch.dtype], str]] = WeakKeyDictionary()


def tensors_in(value: Any, depth: int = 4) -> Iterator[torch.Tensor]:
    """The tensors in an object's attributes and containers, apart from mere counters."""
    if isinstance(value, torch.Tensor):
        if value.ndim:
            yield value
    elif depth and not isinstance(value, type | torch.nn.Module):
        inside = value if isinstance(value, dict | list | tuple) else getattr(value, "__dict__", ())
        for each in inside.values() if isinstance(inside, dict) else inside:
            yield from tensors_in(each, depth - 1)


def size_of(value: Any) -> int:
    return sum(tensor.nbytes for tensor in tensors_in(value))


def loose_tensors(model: Any) -> dict[str, list[torch.Tensor]]:
    """The tensors that are neither parameters nor buffers, by the path of the attribute that holds them."""
    found = {
        f"{path}.{name}".lstrip("."): list(tensors_in(value))
        for path, module in model.named_modules()
        for name, value in vars(module).items()
        if name not in ("_parameters", "_buffers", "_modules", "_hf_hook", "config")
    }
    return {path: tensors for path, tensors in found.items() if tensors}


def _adapted_layers(model: Any) -> list[Any]:
    return [module for module in model.modules() if hasattr(type(module), "adapter_layer_names")]


def _active_adapters(layers: list[Any]) -> set[str]:
    """Those that act. Others may be loaded and switched off."""
    return {name for layer in layers if not layer.disable_adapters for name in layer.active_adapters}


def _adapter_scales(layers: list[Any]) -> list[float]:
    """The factor by which each layer's active adapters act. `lora_alpha` sets it, and no weight shows it."""
    return [
        float(layer.scaling[name])
        for layer in layers
        if isinstance(getattr(layer, "scaling", None), dict) and not layer.disable_adapters
        for name in layer.active_adapters
        if name in layer.scaling
    ]


class Watch:
    """Notices what a user does to a model between calls: training, editing, moving, or changing adapters."""

    def __init__(self, model: Any) -> None:
        self._model, self._layers = model, _adapted_layers(model)
        self._weights = list(_weights_of(model, acting=True).values())
        self._counters, self._wiring, self._sums = self._count(), self._wire(), self._sum()

    def is_touched(self) -> bool:
        """Whether an optimizer has taken a step, or an adapter was switched. This reads no weight."""
        return self._count() != self._counters

    def is_changed(self) -> bool:
        """Whether anything has changed. This reads every weight, since an edit of `.data` is not counted."""
        return self.is_touched() or self._wire() != self._wiring or self._sum() != self._sums

    def digests(self) -> list[str]:
        """As `digests_of`, but an edit that its samples miss makes another model too."""
        found = digests_of(self._model)
        first = _first_sums.setdefault(self._model, {}).setdefault((found[0], self._model.dtype), self._sums)
        return found if first == self._sums else [digest(found[0], self._sums)[:8]]

    def _count(self) -> object:
        edits = sum(weight._version for weight in self._weights if not weight.is_inference())
        return edits, _active_adapters(self._layers[:1]), _adapter_scales(self._layers[:1])

    def _wire(self) -> object:
        modules = [(id(x), *x._forward_hooks, *x._forward_pre_hooks) for x in self._model.modules()]
        weights = [(id(x), x.data_ptr(), x.dtype) for x in self._model.parameters() if _is_plain(x)]
        return modules, weights, _active_adapters(self._layers), _adapter_scales(self._layers)

    def _sum(self) -> str:
        return digest([checksum(weight) for weight in self._weights if _is_plain(weight)])


def checksum(tensor: torch.Tensor) -> list[int]:
    """Sums of a tensor's bits, taken as fast as its memory can be read."""
    bits = tensor.detach().reshape(-1).view(torch.uint8)
    if len(bits) % 8 == bits.storage_offset() % 8 == 0:
        bits = bits.view(torch.int64)
    return bits.view(math.gcd(len(bits), _SUMS), -1).sum(1).tolist()


def _is_plain(weight: torch.Tensor) -> bool:
    """Whether it is neither offloaded nor of a quantizer's own class."""
    return type(weight) is torch.nn.Parameter and not weight.is_meta and weight.numel() > 0


def _weights_of(model: Any, acting: bool) -> dict[str, torch.Tensor]:
    """Each weight once, although offloading unties those that are tied. `acting` leaves out idle adapters."""
    tied = getattr(model, "all_tied_weights_keys", ())
    idle = set(getattr(model, "peft_config", ()) if acting else ()) - _active_adapters(_adapted_layers(model))
    return {
        name: weight
        for name, weight in model.named_parameters()
        if idle.isdisjoint(name.split(".")[1:]) and not (weight.is_meta and name in tied)
    }


def digests_of(model: Any) -> list[str]:
    """What tells apart two models of one name, and after it what earlier releases had. Stores depend on it.

    It is made of the last values of each weight that acts, in bfloat16 whatever the model was loaded in.
    """
    loaded: dict[str, list[Any]] = {}
    exact: dict[str, list[Any]] = {}
    published = last_values_in(model.name_or_path) if model.dtype == torch.float16 else {}
    # Float16 rounds in a way of its own, so a weight that is still as it was loaded is taken from its file.
    unrounded = {tuple(tail.half().tolist()): tail.bfloat16().tolist() for tail in published.values()}
    for name in _weights_of(model, acting=False):
        path, _, leaf = name.rpartition(".")
        module = model.get_submodule(path)
        with align_module_device(module):  # brings in an offloaded weight
            weight = getattr(module, leaf)
            if weight.is_meta:
                raise MGVError(f"the model's weight '{name}' was never loaded: it is on the meta device")
            tail = _last_values(weight)
        if isinstance(tail, torch.Tensor):
            loaded[name] = tail.bfloat16().tolist()
            exact[name] = unrounded.get(tuple(tail.tolist()), loaded[name])
        else:
            loaded[name] = exact[name] = tail
    layers, stand_ins = _adapted_layers(model), [*map(_spread_values, _stand_ins(model))]
    scales, active = [_adapter_scales(layers)] if _adapter_scales(layers) else [], _active_adapters(layers)
    chosen = [] if active == set(getattr(model, "peft_config", ())) else ["active:", *sorted(active)]
    present = [*(exact[name] for name in _weights_of(model, acting=True)), *stand_ins, *scales]
    former = [*loaded.values(), *stand_ins, *chosen]
    return list(dict.fromkeys(digest(each)[:8] for each in (present, [*former, *scales], former)))


def weight_files(folder: str) -> list[Path]:
    """The files that hold a whole model's weights, in the format that transformers would choose."""
    return list(Path(folder).glob("model*.safetensors")) or list(Path(folder).glob("pytorch_model*.bin"))


def last_values_in(source: str) -> dict[str, torch.Tensor]:
    """The last values of each weight in a model's files, if those are on this machine."""
    with suppress(OSError, ValueError):
        folder = Path(cached_file(source, "config.json", local_files_only=True)).parent
        tensors = (pair for file in weight_files(str(folder)) for pair in load_state_dict(str(file)).items())
        return {name: tensor.flatten()[-_TAIL:].clone() for name, tensor in tensors}
    return {}


def _last_values(weight: Any) -> torch.Tensor | list[Any]:
    try:
        return weight.detach().flatten()[-_TAIL:].float().cpu()
    except Exception:  # a quantizer's own class of tensor, such as torchao's, may fail in any way
        if not (parts := _plain_parts(weight)):
            raise
        return [_spread_values(part) for part in parts]


def _plain_parts(tensor: Any) -> list[torch.Tensor]:
    """The ordinary tensors that a subclass of tensor wraps."""
    names = tensor.__tensor_flatten__()[0] if hasattr(tensor, "__tensor_flatten__") else ()
    inner = (getattr(tensor, name) for name in names)
    return [part for each in inner for part in _plain_parts(each) or [each] if part.numel()]


def _spread_values(tensor: torch.Tensor) -> list[float]:
    """A kernel's layout may end in padding, so it is sampled all along."""
    places = torch.arange(64, device=tensor.device) * (tensor.numel() - 1) // 63
    values = (tensor.view(torch.uint8) if tensor.itemsize == 1 else tensor).detach().take(places)
    return values.bfloat16().tolist()


def _stand_ins(model: Any) -> list[torch.Tensor]:
    """What a quantizer has put in the place of parameters. Other loose tensors change as a model runs."""
    loose = {path: own for path, own in loose_tensors(model).items() if any(each.ndim > 1 for each in own)}
    if not loose:
        return []
    try:
        with torch.device("meta"):
            declared = dict(type(model)(copy.deepcopy(model.config)).named_parameters())
    except Exception:  # a class of the user's own may be built in any way
        return []
    return [tensor for path, own in loose.items() if path in declared for tensor in own if tensor.numel()]
