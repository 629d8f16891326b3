"""Trial renderings of a chat template."""

from collections.abc import Callable, Mapping
from typing import Any

Render = Callable[..., str]
"""`render(messages, **options)`. It adds the generation prompt, unless `add_generation_prompt=False`."""

Options = Mapping[str, Any]
QUESTION = "What is the zq of it?"


def trial(render: Render, options: Options, system: str = "", reply: Options | None = None) -> str:
    """The text of one question, and of its reply if there is one; "" if the template refuses."""
    messages: list[Options] = [{"role": "system", "content": system}] if system else []
    messages.append({"role": "user", "content": QUESTION})
    if reply:
        messages.append({"role": "assistant", **reply})
        options = {**options, "add_generation_prompt": False}
    try:
        return render(messages, **options)
    except Exception:  # a template is a program, which may fail in any way on what it does not expect
        return ""


def tail(text: str) -> str:
    """What a trial rendering has after the question."""
    return text.rpartition(QUESTION)[2]
