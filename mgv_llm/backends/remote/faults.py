"""Why a call failed or a reply ended badly, sorted by what can be done about it.

The status alone seldom says. Only the endings that are known to be clean count as clean.
"""

import contextlib
import json
import re
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from enum import Enum, auto
from typing import Any

from mgv_llm.core.protocol.requests import Finish
from mgv_llm.errors import BackendError, BadEnding


class Cause(Enum):
    PROBLEM = auto()  # this prompt will never be accepted
    ACCOUNT = auto()  # the key or the credit, which only the user can put right
    LIMIT = auto()  # too many calls
    OUTAGE = auto()  # the server says that it is unavailable, or is not there
    REFUSAL = auto()  # any other 4xx, which may be about the request or the server
    GLITCH = auto()  # a crash or a broken response, which may also be about either
    CROWDING = auto()  # the calls in flight have filled the server's context pool or its queue
    SILENCE = auto()  # a time-out
    ODDITY = auto()  # a whole response with an ending that we do not know


FILTER_ADVICE = "reword the question, or change the provider's filter settings"
_ENDINGS: dict[Cause, BadEnding] = {
    **dict.fromkeys((Cause.PROBLEM, Cause.ACCOUNT, Cause.REFUSAL), "refused"),
    **dict.fromkeys((Cause.LIMIT, Cause.OUTAGE, Cause.CROWDING, Cause.SILENCE), "overloaded"),
}
_REFUSALS = (400, 401, 403, 404, 405, 415, 422, 500, 501)  # 500 is how some report a template's objection
_GATEWAY_TIMEOUTS = (408, 504, 524)
# llama.cpp and LM Studio say the first of a pool that all calls share, and not of one long prompt.
_FULL = re.compile(
    r"context size has been exceeded|(free space|a (memory )?slot) in the kv cache|find a memory slot"
    r"|queue is full|maximum pending requests|currently busy|token backlog limit",
    re.I,
)
_TOO_LONG = re.compile(
    r"context[ _](length|size|window)|(prompt|input|string) (is )?too long|maximum model length"
    r"|(request|payload) too large|input token count|reduce the length|too many (input )?tokens"
    r"|maximum allowed length|context limit|`inputs` (tokens|must have)",
    re.I,
)
_FORBIDDEN = re.compile(
    r"content[ _](filter|policy|management|exists risk)|moderation|flagged|usage polic|invalid_prompt"
    r"|prohibited_content|inappropriate content|safety (system|filter)",
    re.I,
)
_LOADING = re.compile(r"(fail\w*|unable) to load|loading model|(is|still) loading|unloaded|not loaded", re.I)
_SPENT = re.compile(
    r"insufficient[ _](quota|balance|credit|fund)|credit balance|(out of|more|no) credits|hard[ _]limit"
    r"|(spend|spending|usage|key) limit|budget (has been )?exceeded"
    r"|api[ _]key[ _](not valid|invalid|expired)",
    re.I,
)
# Google words a limit for the minute just as OpenAI words a spent quota, and adds this status.
_OVER_QUOTA, _GOOGLE = "exceeded your current quota", "RESOURCE_EXHAUSTED"
_DAILY, _BRIEF = re.compile(r"per.?day", re.I), re.compile(r"per.?(min|sec)", re.I)
_DELAY = re.compile(r"(?:retry|try again) (?:in|after) (\d+(?:\.\d+)?) ?(ms|s)", re.I)
CORRUPTED = "nan happened"  # SGLang gives this as the stop string of an otherwise clean ending
REFUSAL = "refusal"
FINISHES: dict[str, Finish] = {
    **dict.fromkeys(("stop", "eos", "eos_token", "end_turn", "stop_sequence", "complete"), "stop"),
    **dict.fromkeys(("length", "max_tokens", "max_output_tokens", "model_length"), "length"),
    "model_context_window_exceeded": "length",
    "repetition": "cut",  # vLLM's own watch for loops
}
# A pattern for the server's word, for each ending that is known to be bad.
_BAD: dict[BadEnding, str] = {
    "filtered": r"filter|safety|recitation|sensitive|blocklist|prohibited|spii|guardrail",
    "refused": REFUSAL,
    "corrupted": CORRUPTED,
    "overloaded": r"insufficient_system_resource|overload|timeout",
    "unknown": r"error|abort",
}
_EXPLAINED = {
    "filtered": f"the server's content filter stopped the reply ({{}}); {FILTER_ADVICE}",
    "refused": "the model refused to answer ({}); reword the question, or use another model",
    "corrupted": "the model's numbers were corrupted ({}); restart the server, perhaps with another dtype",
    "overloaded": "the server gave up in mid-reply ({}); try again later, or lower server.concurrency",
    "unknown": "the server gave up in mid-reply ({}); its log may say why",
}
_UNKNOWN = "the reply ended in a way that is not known to be clean ({}); see the server's documentation"


class Fault(BackendError):
    """A failed call. `status` is 0 without a usable response, and `wait` is the delay that the server asks.

    `said` is for matching only: unlike the message it may hold a key. `usage` is what the response billed.
    A call is `lost` if the server may have worked on it, and its response did not arrive.
    """

    def __init__(
        self,
        message: str,
        status: int = 0,
        *,
        said: str = "",
        wait: float = 0.0,
        cause: Cause | None = None,
        usage: object = None,
        ending: BadEnding | None = None,
        lost: bool = False,
    ) -> None:
        self.status, self.said, self.wait, self.usage = status, said, wait, usage
        self.cause = cause or _cause(status, said, wait)
        self.lost = lost or status in _GATEWAY_TIMEOUTS
        self.crowded_out = False  # it failed only because of the other calls in flight
        filtered = self.cause is Cause.PROBLEM and _FORBIDDEN.search(said)
        ending = ending or ("filtered" if filtered else _ENDINGS.get(self.cause, "unknown"))
        super().__init__(message, passing=self.cause is not Cause.PROBLEM, ending=ending)

    @property
    def advice(self) -> str:
        """What would help a problem that ends on this error of the server's, where that is known."""
        if self.cause is Cause.CROWDING:
            return "give the server a larger context, or fewer calls from elsewhere"
        if self.cause is not Cause.PROBLEM or not self.status:
            return ""
        larger = "a higher limit on a request's size" if self.status == 413 else "a larger context"
        larger = "a higher limit of tokens" if _BRIEF.search(self.said) else larger
        return FILTER_ADVICE if self.ending == "filtered" else f"shorten the question, or get {larger}"


def is_refusal(fault: Fault, failures: int = 3) -> bool:
    """A busy server, or one that wants money, must not pass for a limited one."""
    if fault.cause is Cause.OUTAGE or (fault.cause is Cause.ACCOUNT and fault.status != 401):
        return False
    return fault.status in _REFUSALS and (fault.status != 500 or failures >= 3)


def is_final(fault: Fault, failures: int = 3) -> bool:
    """Whether a start-up call is not worth another try."""
    return fault.cause is Cause.REFUSAL or is_refusal(fault, failures)


def _cause(status: int, said: str, wait: float) -> Cause:
    if _LOADING.search(said):
        return Cause.OUTAGE
    if _FULL.search(said):
        return Cause.CROWDING
    too_long = _TOO_LONG.search(said) and (status != 429 or "too large" in said)
    if status == 413 or (status in (400, 422, 429, 500) and too_long):
        return Cause.PROBLEM
    if status in (400, 403, 422, 451) and _FORBIDDEN.search(said):
        return Cause.PROBLEM
    if status == 429 or (status == 402 and wait):
        spent = (_SPENT.search(said) or (_OVER_QUOTA in said and _GOOGLE not in said)) and not wait
        daily = _DAILY.search(said) and not _BRIEF.search(said) and (_GOOGLE in said or not wait)
        return Cause.ACCOUNT if spent or daily or "insufficient_quota" in said else Cause.LIMIT
    if status in (401, 402) or _SPENT.search(said):
        return Cause.ACCOUNT
    if status in (502, 503, 529):
        return Cause.OUTAGE
    return Cause.REFUSAL if 300 <= status < 500 and status not in (408, 409, 425) else Cause.GLITCH


def explanation(body: Any, depth: int = 4) -> tuple[str, str]:
    """An error's message and its codes, also where a router wraps those of the provider behind it."""
    if isinstance(body, str) and depth:
        with contextlib.suppress(ValueError, RecursionError):
            return explanation(json.loads(body), depth - 1)
    if isinstance(body, list) and len(body) == 1 and depth:  # Google's
        return explanation(body[0], depth - 1)
    if not isinstance(body, dict) or not depth:
        return str(body), ""
    if isinstance(body.get("error"), dict):
        body = body["error"]
    message = str(body.get("message") or body.get("error") or body.get("detail") or body)
    fields = map(body.get, ("code", "type", "param", "status", "details"))
    codes = " ".join(str(each) for each in fields if each)
    if isinstance(extra := body.get("metadata"), dict) and extra.get("raw"):
        inner, inner_codes = explanation(extra["raw"], depth - 1)
        return f"{message}: {inner}", f"{codes} {inner_codes}"
    return message, codes


def asked_wait(headers: Mapping[str, str], said: str) -> float:
    """Seconds to wait, from a header (a number or an HTTP date) or else from the message."""
    header = headers.get("retry-after", "")
    for value, unit in ((headers.get("retry-after-ms", ""), 0.001), (header, 1.0)):
        with contextlib.suppress(ValueError):
            return max(0.0, float(value) * unit)
    with contextlib.suppress(ValueError, OverflowError):
        if date := parsedate_tz(header):
            return max(0.0, mktime_tz(date) - time.time())
    found = _DELAY.search(said)
    return float(found[1]) * (0.001 if found[2] == "ms" else 1.0) if found else 0.0


def is_known_unclean(reason: str) -> bool:
    return FINISHES.get(reason, "stop") != "stop" or any(re.search(each, reason) for each in _BAD.values())


def fault_for(reason: str, quoted: str) -> Fault:
    """The failure for an ending that is not among `FINISHES`. `quoted` is what may be shown of it."""
    for ending, pattern in _BAD.items():
        if re.search(pattern, reason):
            cause = Cause.PROBLEM if ending in ("filtered", "refused") else Cause.GLITCH
            return Fault(_EXPLAINED[ending].format(quoted), cause=cause, ending=ending)
    return Fault(_UNKNOWN.format(quoted), cause=Cause.ODDITY)
