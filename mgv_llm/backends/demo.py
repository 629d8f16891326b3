"""Which model `demo` stands for, and which one to try after it."""

import os
from pathlib import Path

import platformdirs

DEMO = "demo"
DEMO_REPO = "google/flan-t5-base"


def earlier_demo() -> Path | None:
    """The folder in which version 0.1.0 kept its demo model, SmolLM2-135M-Instruct, if it is still there."""
    folder = Path(os.environ.get("MGV_CACHE") or platformdirs.user_cache_dir("mgv-llm"), "demo-b179c952")
    return folder if os.path.isdir(folder) else None


def demo_source() -> str:
    """A store and unfinished runs belong to one model, so whoever has the earlier demo keeps it."""
    return str(earlier_demo() or DEMO_REPO)
