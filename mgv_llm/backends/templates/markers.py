"""The texts with which a family of models starts and ends a thought."""

import re
from dataclasses import dataclass, replace

from mgv_llm.backends.templates.switches import Options, Render, tail, trial
from mgv_llm.core.protocol.stops import END_THINK, THINK

TAG = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")
_THOUGHT, _REPLY = "Zq pondered", "Zq replied"
_PAST_THOUGHTS: tuple[Options, ...] = (
    {"content": _REPLY, **dict.fromkeys(("reasoning_content", "reasoning", "thinking"), _THOUGHT)},
    {"content": [{"type": "thinking", "thinking": _THOUGHT}, {"type": "text", "text": _REPLY}]},
)


@dataclass(frozen=True, slots=True)
class Markers:
    start: str = THINK  # for a thought that only the template can start, the template's last words
    end: str = END_THINK
    lead: str = ""  # what announces the reply proper, after a thought or without one
    over: tuple[str, ...] = ()  # what ends the reply proper, though it may not end the generation
    other_ends: tuple[str, ...] = ()

    @property
    def closing(self) -> str:
        """All that comes between a thought and the reply proper."""
        return self.end if self.end.endswith(self.lead) else self.end + self.lead

    def left_open(self, text: str) -> bool:
        """Whether a prompt ends by starting a thought."""
        return text.rstrip().endswith(self.start.strip())

    def left_closed(self, text: str) -> bool:
        """Whether a prompt ends by ruling out a thought."""
        return text.rstrip().endswith((self.end, self.lead or self.end))


CANONICAL = Markers()
_FINAL = "<|end|><|start|>assistant<|channel|>final"
# For templates that never write out a past thought, and for servers, which show no template.
KNOWN = (
    CANONICAL,
    Markers("[THINK]", "[/THINK]"),
    Markers(
        "<|channel|>analysis<|message|>",
        f"{_FINAL}<|message|>",
        "<|channel|>final<|message|>",
        ("<|end|>", "<|return|>"),
        tuple(f"{_FINAL}{gap}<|constrain|>json<|message|>" for gap in ("", " ")),
    ),
    Markers("<|channel>thought", "<channel|>"),
    Markers("<seed:think>", "</seed:think>"),
    Markers("<mm:think>", "</mm:think>"),
    Markers("<thought>", "</thought>"),
    Markers("◁think▷", "◁/think▷"),
    Markers("<|inner_prefix|>", "<|inner_suffix|>"),
    Markers("<|START_THINKING|>", "<|END_THINKING|>"),
    Markers("<|begin_of_thought|>", "<|end_of_thought|>"),
)
_WRAPPERS = {
    "<response>": "</response>",
    "<|START_RESPONSE|>": "<|END_RESPONSE|>",
    "<|START_TEXT|>": "<|END_TEXT|>",
    "<|begin_of_solution|>": "<|end_of_solution|>",
}


def find_markers(render: Render, source: str, options: Options) -> Markers | None:
    """The markers that the template writes around a past thought, or else known ones that it mentions."""
    prompt = trial(render, options)
    shown = _around_past_thought(render, tail(prompt), options)
    if shown:
        known = next((each for each in KNOWN if each.start == shown.start.strip()), None)
        if known is None:
            return shown
    elif not (known := next((each for each in KNOWN if _mentions(source + prompt, each)), None)):
        return None
    for lead, over in _WRAPPERS.items():
        if lead in prompt or (shown and lead in shown.end):
            return replace(known, lead=lead, over=(over,))
    return known


def _mentions(text: str, markers: Markers) -> bool:
    return markers.start in text or markers.end in text


def _around_past_thought(render: Render, header: str, options: Options) -> Markers | None:
    """`header` is what the template writes between a question and the model's first token."""
    for reply in _PAST_THOUGHTS:
        turn = tail(trial(render, options, reply=reply))
        before, _, rest = turn.partition(_THOUGHT)
        end, replied, after = rest.partition(_REPLY)
        if not (replied and end.strip()) or "type" in end:  # a list of parts may be printed as it is
            continue
        start = before[len(header.rstrip()) :].strip("\n") if before.startswith(header.rstrip()) else ""
        plain = tail(trial(render, options, reply={"content": _REPLY})).partition(_REPLY)[0]
        lead = plain.removeprefix(header).strip("\n") if start and plain.startswith(header) else ""
        # Where a thought is a message of its own, what ends that also ends the reply's message.
        over = {*TAG.findall(after)[:1], *TAG.findall(end)[:-1][:1]}
        end = end.strip()
        if start := start if start.strip() else _last_words(header):
            return Markers(
                start, end, lead if lead != end and end.endswith(lead) else "", tuple(sorted(over))
            )
    return None


def _last_words(header: str) -> str:
    """The end of a header from its last word for thinking, with that word's tag; "" if it has none."""
    line = header.rstrip().rpartition("\n")[2]
    word = max(map(line.lower().rfind, ("think", "thought", "reasoning")))
    tags = [tag.start() for tag in TAG.finditer(line) if tag.start() <= word]
    return line[max(tags, default=0) :] if word >= 0 else ""
