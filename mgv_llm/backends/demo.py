"""Which model `demo` stands for, and which one to try after it."""

import os
from pathlib import Path

import platformdirs

DEMO = "demo"
DEMO_REPO = "google/flan-t5-base"
CAPABLE_MODEL = "Qwen/Qwen3-4B"
CAPABLE_GGUF = f"{CAPABLE_MODEL}-GGUF:Q4_K_M"


def earlier_demo() -> Path | None:
    """The folder of the first demo model, SmolLM2-135M-Instruct, if it is still there.

    A store and unfinished runs belong to one model, so whoever has that one keeps it.
    """
    return _earlier_folder() if os.path.isdir(_earlier_folder()) else None


def demo_notice() -> str:
    """For someone who named no model."""
    real = f"name a capable one with --model or MGV_MODEL, such as {CAPABLE_MODEL}"
    if folder := earlier_demo():
        return (
            f"using the earlier demo model in your cache, which is tiny and often wrong; {real}. "
            f"For the present demo, pass --model {DEMO_REPO} or delete {folder}"
        )
    return f"using the demo model, {DEMO_REPO}, which is tiny and often wrong; {real}"


def _earlier_folder() -> Path:
    return Path(os.environ.get("MGV_CACHE") or platformdirs.user_cache_dir("mgv-llm"), "demo-b179c952")
