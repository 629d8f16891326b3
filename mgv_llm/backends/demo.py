"""Which model `demo` stands for, and which one to try after it."""

DEMO = "demo"
DEMO_REPO = "google/flan-t5-base"
CAPABLE_MODEL = "HuggingFaceTB/SmolLM3-3B"


def demo_notice() -> str:
    """For someone who named no model."""
    return (
        f"using the demo model, {DEMO_REPO}, which is tiny and often wrong; "
        f"name a capable one with --model or MGV_MODEL, such as {CAPABLE_MODEL}"
    )
