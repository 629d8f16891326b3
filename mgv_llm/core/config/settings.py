"""Every setting, its default and its bounds. A config file is this, as YAML."""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import Field, JsonValue, PositiveInt, ValidationError

from mgv_llm.core.config.escalation import EscalationConfig
from mgv_llm.core.config.priors import EffortLevel, Priors, load_priors
from mgv_llm.core.config.references import Reference
from mgv_llm.core.config.section import Amount, Chance, Count, Section, Share, explain
from mgv_llm.core.config.server import Prices, ServerConfig
from mgv_llm.core.config.stated_task import TaskConfig, text_or_file
from mgv_llm.core.config.strategy import Strategy
from mgv_llm.core.config.yaml_file import read_yaml
from mgv_llm.errors import MGVError

# These say where and how fast a model runs, and so do not make a run another run.
PLACEMENT = frozenset(
    {"name", "options", "device", "device_map", "engine", "batch_size", "memory_share", "trust_remote_code"}
)
Effort = Literal["low", "medium", "high"]
USUAL_THRIFT = 0.18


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


class MonitorConfig(Section):
    enabled: bool = True
    probe_tokens: Count = 32
    hidden_probe: bool = False
    cut: bool = True
    skip_thinking: bool = True
    whole_thoughts: bool = False
    pause_tokens: PositiveInt = 128
    reorder_options: bool = True
    functions: tuple[Reference, ...] = ()

    @property
    def may_skip(self) -> bool:
        """Whether a thinking model may answer without a thought."""
        return self.skip_thinking and not self.whole_thoughts


class GenerationConfig(Section):
    max_attempts: PositiveInt | None = None
    temperatures: Annotated[tuple[Amount, ...], Field(min_length=1)] = (0.0, 0.7, 1.0)
    allowance: Annotated[float, Field(gt=0)] = 1.0
    samples: PositiveInt = 1
    top_p: Annotated[float, Field(gt=0, le=1)] = 1.0
    top_k: Count = 0
    thinking_tokens: Count = 32768


class CostConfig(Section):
    token_price: Amount | None = None
    thrift: Amount = USUAL_THRIFT
    prompt_weight: Amount = 0.25


class VerifierConfig(Section):
    self_check: bool = False
    reasoning_utility: bool = False
    reward_model: str | None = None
    functions: tuple[Reference, ...] = ()


class LearningConfig(Section):
    explore: Count = 30
    explore_after: Count = 40
    window: Annotated[int, Field(ge=50)] = 2000
    retrieval_probability: Share = 1.0  # θ
    consolidation_rate: Share = 1.0  # ψ
    priors: str | None = None  # a file in the form of priors.yaml


class FlavellConfig(Section):
    goal: Literal["quick", "accurate"] = "accurate"


class RetrievalConfig(Section):
    satisficing_rate: Amount = 0.1  # α
    compound: bool = False
    fok_prior: Amount = 2.5
    confidence_prior: Share = 0.8


class AcquisitionConfig(Section):
    target: Chance = 0.8  # ρ*
    forgetting: Amount = 0.1  # δ, until the store can tell
    cap: Chance = 0.95
    tokens_per_problem: PositiveInt = 600


class BaselineConfig(Section):
    strategy: str = "step_by_step"
    samples: PositiveInt = 8
    rounds: PositiveInt = 3
    temperature: Annotated[float, Field(gt=0)] = 0.7
    certainty: Chance = 0.95
    lead: PositiveInt = 2
    keep: Annotated[float, Field(gt=0, le=1)] = 0.9
    thinking_budget: PositiveInt = 4096
    deer_confidence: Chance = 0.95
    deer_closes: bool = False
    dynasor_probes: PositiveInt = 3


class Config(Section):
    effort: Effort = "medium"
    task: TaskConfig = TaskConfig()
    model: ModelConfig = ModelConfig()
    server: ServerConfig = ServerConfig()
    escalation: EscalationConfig = EscalationConfig()
    monitor: MonitorConfig = MonitorConfig()
    generation: GenerationConfig = GenerationConfig()
    cost: CostConfig = CostConfig()
    verifier: VerifierConfig = VerifierConfig()
    learning: LearningConfig = LearningConfig()
    flavell: FlavellConfig = FlavellConfig()
    retrieval: RetrievalConfig = RetrievalConfig()
    acquisition: AcquisitionConfig = AcquisitionConfig()
    baseline: BaselineConfig = BaselineConfig()
    strategies: Annotated[dict[str, Strategy], Field(min_length=1)]

    @property
    def prices(self) -> Prices | None:
        """The first model's. Beside a larger model that has prices, one that has none is taken to be free."""
        theirs = self.escalation.server.prices if self.escalation.model else None
        return self.server.prices or (theirs and Prices(prompt=0, generated=0, currency=theirs.currency))

    @property
    def priors(self) -> Priors:
        return load_priors(self.learning.priors)

    @property
    def effort_level(self) -> EffortLevel:
        return self.priors.efforts[self.effort]

    @property
    def attempt_limit(self) -> int:
        return self.generation.max_attempts or self.effort_level.attempts

    def behaviour(self) -> dict[str, Any]:
        """The settings that can change an answer, where they differ from the defaults."""
        placement = {"model": set(PLACEMENT), "server": True, "escalation": {"url", "server"}}
        changed = self.model_dump(mode="json", exclude=placement, exclude_defaults=True)  # type: ignore[arg-type]
        built_in = _built_in_strategies(self.learning.priors)
        changed["strategies"] = dict.fromkeys(built_in.keys() - self.strategies.keys()) | {
            name: fields
            for name, fields in changed["strategies"].items()
            if name not in built_in or self.strategies[name] != Strategy.model_validate(built_in[name])
        }
        return {section: values for section, values in changed.items() if values}


ConfigSource = Config | Mapping[str, Any] | str | Path | None


def load_config(*sources: ConfigSource) -> Config:
    """The defaults, overlaid with each source in turn: a YAML file, a mapping or a whole config."""
    settings: dict[str, Any] = {}
    whole = False  # a whole config already holds its strategies
    for source in sources:
        if isinstance(source, Config):
            # A setting that was never stated stays unset, so that the model's own value can apply.
            settings, whole = source.model_dump(exclude_unset=True), True
        elif source is not None:
            changes = source if isinstance(source, Mapping) else read_yaml(Path(source))
            # A section whose every line is commented out reads as null.
            sections: dict[str, Any] = {key: {} if value is None else value for key, value in changes.items()}
            settings = _overlay(settings, _with_files_read(_with_named_enabled(sections)))
    if not whole:
        priors = learning.get("priors") if isinstance(learning := settings.get("learning"), Mapping) else None
        built_in = _built_in_strategies(priors if isinstance(priors, str) else None)
        settings = _overlay({"strategies": built_in}, settings)
    if isinstance(strategies := settings["strategies"], Mapping):  # null removes a built-in strategy
        settings["strategies"] = {name: fields for name, fields in strategies.items() if fields is not None}
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        raise MGVError(f"bad config: {explain(error)}") from None


def stated(section: str, **values: Any) -> dict[str, Any]:
    """A source for `load_config`, from arguments that are None unless they were given."""
    return {section: {key: value for key, value in values.items() if value is not None}}


def _with_named_enabled(sections: dict[str, Any]) -> dict[str, Any]:
    """Setting any key of a strategy turns it on, unless that key is `enabled`."""
    if not isinstance(given := sections.get("strategies"), Mapping):
        return sections
    named = {name: {"enabled": True, **own} for name, own in given.items() if isinstance(own, Mapping)}
    return {**sections, "strategies": {**given, **named}}


def _with_files_read(sections: dict[str, Any]) -> dict[str, Any]:
    """A task's instructions and template may each be given as `@path`."""
    if not isinstance(task := sections.get("task"), Mapping):
        return sections
    texts = {key: task[key] for key in ("instructions", "template") if isinstance(task.get(key), str)}
    return {**sections, "task": {**task, **{key: text_or_file(text) for key, text in texts.items()}}}


@cache
def _built_in_strategies(priors_file: str | None) -> dict[str, Any]:
    """One that states no priors of its own has those of its method."""
    priors = load_priors(priors_file)
    written = yaml.safe_load(resources.files("mgv_llm.core.config").joinpath("strategies.yaml").read_bytes())
    methods = {name: Strategy.model_validate(fields).family for name, fields in written.items()}
    return {
        name: {
            "prior_success": priors.success[method],
            "prior_tokens": priors.tokens[method],
            **written[name],
        }
        for name, method in methods.items()
    }


def _overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _overlay(base[key], value) if both else value
    return merged
