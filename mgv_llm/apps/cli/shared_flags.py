"""The options that commands share, and the agent that they describe."""

import functools
import inspect
import logging
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

from mgv_llm.agent import MGV, NamedModel
from mgv_llm.answers.form import ANSWER_TYPES
from mgv_llm.backends.opening import model_and_server
from mgv_llm.core.config import Config, load_config, stated
from mgv_llm.core.config.escalation import LOCAL

log = logging.getLogger(__name__)
T = TypeVar("T")
StorePath = Annotated[
    Path | None, Option("--store", help="The knowledge store. [default: in your data folder]")
]
ConfigPath = Annotated[Path | None, Option("--config", help="A YAML file of settings.")]
Seed = Annotated[
    int, Option("--seed", help="Seeds every random choice. A server may still answer differently each time.")
]
Limit = Annotated[int | None, Option("--limit", min=1, help="Take only the first N problems.")]
Budget = Annotated[
    int | None, Option("--budget", min=0, help="The most tokens to generate, over all problems.")
]
NoLearn = Annotated[bool, Option("--no-learn", help="Only read the store.")]
MaxRisk = Annotated[
    float | None,
    Option("--max-risk", help="Withhold answers so that at most this share of those given is wrong."),
]
EscalateTo = Annotated[str | None, Option(help="A larger model, to which the hard problems are handed.")]
Match = Annotated[
    float | None,
    Option(
        "--match", help="Promise that this share of the answers are those of the larger model, such as 0.95."
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
CONTROLLER_HELP = (
    "mgv (the default), flavell, retrieval, acquisition, or a baseline: single, generate-verify, "
    "self-refine, self-consistency, adaptive-consistency, vote-lead, deepconf."
)


@dataclass(slots=True)
class Setup:
    """Which model to run, and how."""

    model: Annotated[
        str | None,
        Option(help="A hub id, repo:Q4_K_M, a folder, a .gguf file, or demo. [default: MGV_MODEL, or demo]"),
    ] = None
    base_url: Annotated[
        str | None,
        Option(help="A server such as http://localhost:8000/v1, or local. [default: OPENAI_BASE_URL]"),
    ] = None
    effort: Annotated[
        str | None,
        Option(help="low, medium or high: how many tokens to spend on being right. [default: medium]"),
    ] = None
    instructions: Annotated[
        str | None, Option(help="What to do with each question, or @FILE to read that from a file.")
    ] = None
    choices: Annotated[
        str | None,
        Option(help="The labels that an answer must be one of, between commas, or @FILE with one a line."),
    ] = None
    answer_type: Annotated[str | None, Option(help=f"The form of an answer: {ANSWER_TYPES}.")] = None
    escalate_to: EscalateTo = None
    escalate_url: Annotated[
        str | None, Option(help="The larger model's server, or local. [default: where the first model is]")
    ] = None
    store: StorePath = None
    config: ConfigPath = None
    seed: Seed = 0
    device: Annotated[str | None, Option(help="cuda, cuda:1, mps or cpu. [default: the best there is]")] = (
        None
    )
    dtype: Annotated[str | None, Option(help="float32, bfloat16 or float16. [default: the fastest]")] = None
    engine: Annotated[
        str | None,
        Option(help="vllm, llama, torch or plain. [default: the fastest that is installed]"),
    ] = None
    trust_remote_code: Annotated[
        bool, Option("--trust-remote-code", help="Run code shipped with the model.")
    ] = False
    backend: Annotated[
        str | None,
        Option(envvar="MGV_BACKEND", help="Your own function that opens the model, as file.py:name."),
    ] = None

    def settings(self, *overlays: dict[str, Any]) -> Config:
        """The config. This also fills in a model or a server that only it or the environment names."""
        placement = {"device": self.device, "dtype": self.dtype, "engine": self.engine}
        task = {"instructions": self.instructions, "choices": self.choices, "answer_type": self.answer_type}
        config = load_config(
            self.config,
            *overlays,
            {"effort": self.effort} if self.effort else None,
            stated("task", **task),
            stated("escalation", model=self.escalate_to, url=self.escalate_url),
            stated("model", **placement, trust_remote_code=self.trust_remote_code or None),
        )
        self.model, self.base_url = model_and_server(self.model, self.base_url, config)
        return config

    def agent(self, config: Config, learn: bool, for_file: bool = False, **keywords: Any) -> MGV:
        """`keywords` are those of `MGV`."""
        if (
            not learn
            and self.store
            and str(self.store) != ":memory:"
            and not self.store.expanduser().exists()
        ):
            log.warning("there is no knowledge store at %s, so only the priors apply", self.store)
        model = NamedModel(self.model, self.base_url or LOCAL, self.backend, for_file)
        return MGV(model, store=self.store, config=config, seed=self.seed, learn=learn, **keywords)


def with_groups(command: Callable[..., T]) -> Callable[..., T]:
    """Show each field of a dataclass parameter, such as `Setup`, to typer as an option of its own."""
    signature = inspect.signature(command)
    groups = {
        name: each.annotation
        for name, each in signature.parameters.items()
        if isinstance(each.annotation, type) and is_dataclass(each.annotation)
    }
    parameters = [each for name, each in signature.parameters.items() if name not in groups]
    for group in groups.values():
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters += [
            inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type) for f in fields(group)
        ]

    @functools.wraps(command)
    def flattened(**given: Any) -> T:
        built = {
            name: group(**{f.name: given.pop(f.name) for f in fields(group)})
            for name, group in groups.items()
        }
        return command(**given, **built)

    flattened.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    flattened.__annotations__ = {each.name: each.annotation for each in parameters}
    return flattened
