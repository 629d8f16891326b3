"""The sampling that a model's own files recommend."""

from collections.abc import Mapping
from typing import Any

from mgv_llm.core.protocol.requests import Sampling

_BUILT_IN = {"temperature": 1.0, "top_p": 1.0, "top_k": 50}  # transformers' own, which some files repeat
_NEARLY_GREEDY = 0.1
_IN_GGUF = {"temperature": "temp", "top_p": "top_p", "top_k": "top_k"}


def recommended(settings: Mapping[str, Any]) -> Sampling:
    """The sampling that a generation_config.json recommends. Greedy decoding counts as none."""
    samples = settings.get("do_sample")
    stated = {
        name: value
        for name, usual in _BUILT_IN.items()
        if isinstance(value := settings.get(name), int | float) and (samples or value != usual)
    }
    temperature, top_p, top_k = stated.get("temperature"), stated.get("top_p", 1.0), stated.get("top_k", 0)
    too_narrow = (
        top_k == 1 or top_p < _NEARLY_GREEDY or (temperature is not None and temperature < _NEARLY_GREEDY)
    )
    if samples is False or too_narrow:
        return Sampling()
    return Sampling(temperature and float(temperature), min(float(top_p), 1.0), max(int(top_k), 0))


def recommended_in_gguf(header: Mapping[str, Any]) -> Sampling:
    """llama.cpp's converter copies generation_config.json into a file's header, in single precision."""
    stated = {name: header.get(f"general.sampling.{key}") for name, key in _IN_GGUF.items()}
    rounded = {name: round(value, 6) for name, value in stated.items() if isinstance(value, int | float)}
    return recommended(rounded | {"do_sample": True})
