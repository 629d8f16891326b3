"""How a server says that a reply ended. Only the endings that are known to be clean count as clean."""

import re

from mgv_llm.backends.remote.faults import FILTER_ADVICE, Cause, Fault
from mgv_llm.core.protocol.requests import Finish
from mgv_llm.errors import BadEnding

CORRUPTED = "nan happened"  # SGLang gives this as the stop string of an otherwise clean ending
REFUSAL = "refusal"
FINISHES: dict[str, Finish] = {
    **dict.fromkeys(("stop", "eos", "eos_token", "end_turn", "stop_sequence", "complete"), "stop"),
    **dict.fromkeys(("length", "max_tokens", "max_output_tokens", "model_length"), "length"),
    "model_context_window_exceeded": "length",
    "repetition": "cut",  # vLLM's own watch for loops
}
# Each has a pattern for the server's word, the ending's name, what can be done about it, and what to say.
_BAD: tuple[tuple[str, BadEnding, Cause, str], ...] = (
    (
        r"filter|safety|recitation|sensitive|blocklist|prohibited|spii|guardrail",
        "filtered",
        Cause.PROBLEM,
        f"the server's content filter stopped the reply ({{}}); {FILTER_ADVICE}",
    ),
    (
        REFUSAL,
        "refused",
        Cause.PROBLEM,
        "the model refused to answer ({}); reword the question, or use another model",
    ),
    (
        CORRUPTED,
        "corrupted",
        Cause.GLITCH,
        "the model's numbers were corrupted ({}); restart the server, perhaps with another dtype",
    ),
    (
        r"insufficient_system_resource|overload|timeout",
        "overloaded",
        Cause.GLITCH,
        "the server gave up in mid-reply ({}); try again later, or lower server.concurrency",
    ),
    (r"error|abort", "unknown", Cause.GLITCH, "the server gave up in mid-reply ({}); its log may say why"),
)
_UNKNOWN = "the reply ended in a way that is not known to be clean ({}); see the server's documentation"


def is_known_unclean(reason: str) -> bool:
    return FINISHES.get(reason, "stop") != "stop" or any(re.search(pattern, reason) for pattern, *_ in _BAD)


def fault_for(reason: str, quoted: str) -> Fault:
    """The failure for an ending that is not among `FINISHES`. `quoted` is what may be shown of it."""
    for pattern, ending, cause, message in _BAD:
        if re.search(pattern, reason):
            return Fault(message.format(quoted), cause=cause, ending=ending)
    return Fault(_UNKNOWN.format(quoted), cause=Cause.ODDITY)
