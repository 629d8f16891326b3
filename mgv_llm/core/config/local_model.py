"""The settings of a model that runs on this machine."""

from typing import Annotated, Literal

from pydantic import Field, JsonValue, PositiveInt

from mgv_llm.core.config.section import Chance, Section

# These say where and how fast a model runs, and so do not make a run another run.
PLACEMENT = frozenset(
    {"name", "options", "device", "device_map", "engine", "batch_size", "memory_share", "trust_remote_code"}
)


class ModelConfig(Section):
    name: Annotated[str, Field(min_length=1)] | None = None
    device: str = "auto"
    dtype: Literal["auto", "float32", "bfloat16", "float16"] = "auto"
    device_map: str | dict[str, int | str] | None = None
    trust_remote_code: bool = False
    engine: Literal["auto", "vllm", "llama", "torch", "plain"] = "auto"
    options: dict[str, JsonValue] = Field(default={})  # for vLLM or llama.cpp
    batch_size: PositiveInt = 96
    memory_share: Chance | None = None
    thinks: bool | None = None
