"""Every setting, its default and its bounds."""

from mgv_llm.core.config.section import Section, explain
from mgv_llm.core.config.server import ServerConfig
from mgv_llm.core.config.settings import (
    Config,
    ConfigSource,
    CostConfig,
    Effort,
    GenerationConfig,
    ModelConfig,
    load_config,
    stated,
)
from mgv_llm.core.config.stated_task import TaskConfig
from mgv_llm.core.config.strategy import Strategy

__all__ = [
    "Config",
    "ConfigSource",
    "CostConfig",
    "Effort",
    "GenerationConfig",
    "ModelConfig",
    "Section",
    "ServerConfig",
    "Strategy",
    "TaskConfig",
    "explain",
    "load_config",
    "stated",
]
