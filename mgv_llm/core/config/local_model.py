"""The settings of a model that runs in this process."""

from typing import Literal

from pydantic import PositiveInt

from mgv_llm.core.config.section import Chance, Section

# These say where and how fast a model runs, and so do not make a run another run.
PLACEMENT = frozenset({"device", "device_map", "engine", "batch_size", "memory_share", "trust_remote_code"})


class ModelConfig(Section):
    device: str = "auto"
    dtype: Literal["auto", "float32", "bfloat16", "float16"] = "auto"
    device_map: str | dict[str, int | str] | None = None
    trust_remote_code: bool = False
    engine: Literal["auto", "llama", "torch", "plain"] = "auto"
    batch_size: PositiveInt = 96
    memory_share: Chance | None = None
    thinks: bool | None = None
