"""Which model a user means, and where its files are."""

import os
from dataclasses import dataclass
from pathlib import Path

from mgv_llm.errors import MGVError

MODEL_VARIABLE = "MGV_MODEL"
DEMO, DEMO_REPO = "demo", "google/flan-t5-base"
CAPABLE_MODEL = "HuggingFaceTB/SmolLM3-3B"  # the one to try after the demo


@dataclass(frozen=True, slots=True)
class Located:
    path: Path  # a folder or a .gguf file
    label: str  # knowledge is kept under its last part


def named_model(model: str | None) -> str | None:
    """The model that was named, or else the user's default, if there is one."""
    return model or os.environ.get(MODEL_VARIABLE, "").strip() or None


def demo_notice() -> str:
    """For someone who named no model."""
    return (
        f"using the demo model, {DEMO_REPO}, which is tiny and often wrong; "
        f"name a capable one with --model or MGV_MODEL, such as {CAPABLE_MODEL}"
    )


def locate(name: str) -> Located:
    """The local files of `demo`, a path or a name on the hub, which are downloaded if need be."""
    path = Path(os.path.expanduser(name))
    if name != DEMO and os.path.exists(path):
        return Located(path, str(path.resolve()))
    from mgv_llm.backends.hub import fetch, hub_name  # the hub's client is slow to import

    name = DEMO_REPO if name == DEMO else name
    on_hub = hub_name(name)
    if on_hub is None or (on_hub.file and os.path.isdir(on_hub.repo)):
        raise MGVError(f"cannot load the model '{name}': there is no such file or folder")
    path = fetch(on_hub, name)
    # A file goes by its own name, so that every way of naming it shares one model's knowledge.
    return Located(path, path.name if path.is_file() else name)
