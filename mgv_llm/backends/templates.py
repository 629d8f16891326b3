"""What a chat template says of its model's thinking, found by rendering it. It needs no model library.

The template is rendered with each known switch on and off, so the model's name plays no part. A switch may be
an option, a budget, an effort or a flag in the system message. Where there is none, an empty thought is
written for the model, and the store learns whether it does badly after one.

This covers Qwen3, GLM, SmolLM3, Gemma 4, DeepSeek-V3.1, Granite, Seed-OSS, Mistral and Nemotron. DeepSeek-R1
and gpt-oss always think, and get the empty thought.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, get_args

from mgv_llm.core.protocol.requests import Prompt, Reasoning
from mgv_llm.core.protocol.stops import END_THINK, THINK, is_thinking

Render = Callable[..., str]
"""`render(messages, **options)`. It adds the generation prompt, unless `add_generation_prompt=False`."""

Shield = Callable[[str], str]
"""Keeps special tokens that a text merely spells from being read as those tokens."""

Options = Mapping[str, Any]
_QUESTION = "What is the zq of it?"
_LEVELS: tuple[Reasoning, ...] = get_args(Reasoning)
_BUDGETS: dict[Reasoning, int] = {"low": 1024, "medium": 4096}  # tokens; "high" is left unlimited
TAG = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")
_THOUGHT, _REPLY = "Zq pondered", "Zq replied"
_PAST_THOUGHTS: tuple[Options, ...] = (
    {"content": _REPLY, **dict.fromkeys(("reasoning_content", "reasoning", "thinking"), _THOUGHT)},
    {"content": [{"type": "thinking", "thinking": _THOUGHT}, {"type": "text", "text": _REPLY}]},
)
_CANONICAL = re.compile(f"({THINK}|{END_THINK})")
_SYSTEM = "be brief"
_QUOTED_END = "< /think>"  # in another family's thought these letters end nothing, and must not seem to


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


@dataclass(frozen=True, slots=True)
class Setting:
    options: Options = field(default_factory=dict)
    flag: str = ""  # words for the system message


class Template:
    """`source` is the template's text. `thinks` overrides what is found, and false keeps thinking off."""

    def __init__(self, render: Render, source: str, thinks: bool | None = None) -> None:
        self._render = render
        self._switch = switch = _find_switch(render, source)
        self._on, self._off = switch or (Setting(), Setting())
        self._efforts = _find_efforts(render, source, self._on.options)
        self.has_efforts = bool(self._efforts)  # it can ask for a longer or shorter thought
        found = _find_markers(render, source, self._on.options)
        self.markers = markers = found or CANONICAL
        usual = _trial(render, self._on.options, self._on.flag)
        instructed = markers.start in usual and markers.end in usual and not markers.left_closed(usual)
        # Merely tidying past thoughts shows nothing: a family's models that never think do that too.
        self._shows_thinking = bool(
            switch or (found and (self._efforts or instructed or markers.lead or markers.left_open(usual)))
        )
        self.thinks = self._shows_thinking if thinks is None else thinks
        self.undecided = thinks is None and bool(found) and not self.thinks  # only the model can tell
        # Some templates ask for thinking in a default system message, which another would displace.
        with_system = _trial(render, self._on.options, _joined(self._on.flag, _SYSTEM))
        asking = _words(usual) - _words(_trial(render, self._off.options, self._off.flag))
        self._needs_own_system = bool(asking - _words(with_system)) or (
            instructed and markers.start not in with_system.removesuffix(_tail(with_system))
        )
        self._is_safe_as_system = lru_cache(maxsize=64)(self._tried_as_system)

    def text(
        self, prompt: Prompt, reasoning: Reasoning | None = None, shield: Shield = str
    ) -> tuple[str, str]:
        """All that the model reads, and the "<think>" that its reply lacks if that text opens a thought."""
        think = prompt.think and self.thinks
        head, markers = self._head(prompt, think, reasoning, shield), self.markers
        opening = prompt.opening
        if markers.left_open(head):
            if opening.startswith(THINK):
                return head + self.spelled(opening.removeprefix(THINK), shield), ""
            # An opening that does not itself start to think is the start of the reply proper.
            if think and not opening:
                return head, THINK
            head += self._empty_thought().removeprefix(markers.start).removeprefix("\n")
        elif not (think or self._switch or markers.left_closed(head)) and (
            self.thinks or self._shows_thinking
        ):
            head += self._empty_thought()
        elif think and opening and not opening.lstrip().startswith(THINK):
            head += markers.lead
        return head + self.spelled(opening, shield), ""

    def spelled(self, text: str, shield: Shield = str) -> str:
        """A reply's text with the family's own markers."""
        own = {THINK: self.markers.start, END_THINK: self.markers.closing}
        return "".join(own.get(part) or shield(part) for part in _CANONICAL.split(text))

    def translator(self, before: str) -> "Translator | None":
        """For a reply that goes on from `before`; None if the model's own text needs no translating."""
        if self.markers == CANONICAL:
            return None
        return Translator(self.markers, is_thinking(before))

    def _head(self, prompt: Prompt, think: bool, reasoning: Reasoning | None, shield: Shield) -> str:
        setting = self._on if think else self._off
        # Without a switch, the least effort is what agrees best with an empty thought.
        level = reasoning if think else None if self._switch else "low"
        options = {**setting.options, **(self._efforts.get(level, {}) if level else {})}
        apart = self._is_safe_as_system(prompt.system, think)
        system = _joined(setting.flag, prompt.system if apart else "")
        messages = replace(prompt, system=system).as_messages()
        if prompt.system and not apart:
            first = messages[bool(system)]
            first["content"] = f"{prompt.system}\n\n{first['content']}"
        return self._render([{**each, "content": shield(each["content"])} for each in messages], **options)

    def _tried_as_system(self, system: str, think: bool) -> bool:
        """Whether the template passes a system message on whole, and leaves the thinking as it was asked."""
        setting = self._on if think else self._off
        text = _trial(self._render, setting.options, _joined(setting.flag, system))
        is_inert = _tail(text) == _tail(_trial(self._render, setting.options, setting.flag))
        return system.strip() in text and is_inert and not (think and self._needs_own_system)

    def _empty_thought(self) -> str:
        gap = "\n\n" if self.markers == CANONICAL else ""
        return f"{self.markers.start}{gap}{self.markers.closing}{gap}"


class Translator:
    """A marker may span several pieces, so text that may be the start of one is held back."""

    def __init__(self, markers: Markers, thinking: bool = False) -> None:
        self.thinking = thinking
        self.over = False  # the reply proper has ended, and whatever follows is dropped
        self._held = ""
        self._inside = {END_THINK: _QUOTED_END} | dict.fromkeys((markers.end, *markers.other_ends), END_THINK)
        # A model that was given an empty thought may think all the same, and end that.
        outside = dict.fromkeys((markers.lead, *markers.over), "") | {markers.start: THINK}
        if not markers.end.startswith(markers.over):
            outside[markers.end] = END_THINK
        self._outside = {marker: text for marker, text in outside.items() if marker}
        self._over = markers.over
        self._firsts = frozenset(marker[0] for marker in (*self._inside, *self._outside))

    def add(self, piece: str) -> str:
        """The text that is settled by this piece."""
        if not (self._held or self.over) and self._firsts.isdisjoint(piece):
            return piece
        rest, settled = self._held + piece, ""
        while rest and not self.over:
            table = self._inside if self.thinking else self._outside
            if marker := next((each for each in table if rest.startswith(each)), None):
                self.over = not self.thinking and marker in self._over
                self.thinking = {THINK: True, END_THINK: False}.get(table[marker], self.thinking)
                rest, settled = rest[len(marker) :], settled + table[marker]
            elif any(each.startswith(rest) for each in table):
                break
            else:
                rest, settled = rest[1:], settled + rest[0]
        self._held = "" if self.over else rest
        return settled

    def ends_thought_with(self, piece: str) -> bool:
        """Whether the piece belongs to the marker that ends the present thought."""
        return (
            self.thinking
            and piece != ""
            and any(each.startswith(self._held + piece) for each in self._inside)
        )

    def rest(self) -> str:
        """What is still held when the reply ends, unless that is plainly half a marker."""
        held, self._held = self._held, ""
        return "" if TAG.match(held) else held


def _trial(render: Render, options: Options, system: str = "", reply: Options | None = None) -> str:
    """The text of one question, and of its reply if there is one; "" if the template refuses."""
    messages: list[Options] = [{"role": "system", "content": system}] if system else []
    messages.append({"role": "user", "content": _QUESTION})
    if reply:
        messages.append({"role": "assistant", **reply})
        options = {**options, "add_generation_prompt": False}
    try:
        return render(messages, **options)
    except Exception:  # a template is a program, which may fail in any way on what it does not expect
        return ""


def _tail(text: str) -> str:
    """What a trial rendering has after the question."""
    return text.rpartition(_QUESTION)[2]


def _find_switch(render: Render, source: str) -> tuple[Setting, Setting] | None:
    """The first pair of settings, on and off, that the template renders differently."""
    pairs: list[tuple[Options, Options]] = [
        *(({name: True}, {name: False}) for name in ("enable_thinking", "thinking", "reasoning")),
        ({"thinking_mode": "enabled"}, {"thinking_mode": "disabled"}),
        ({}, {"thinking_budget": 0}),
        # Some templates copy out any effort, so only a word that the template itself knows will do.
        *(
            ({"reasoning_effort": "high"}, {"reasoning_effort": word})
            for word in ("none", "no_think")
            if _quotes(source, word)
        ),
    ]
    for on, off in pairs:
        if len({_trial(render, on), _trial(render, off)} - {""}) == 2:
            return Setting(on), Setting(off)
    if _tail(_trial(render, {}, "/think")) != _tail(_trial(render, {}, "/no_think")):
        return Setting(flag="/think"), Setting(flag="/no_think")
    if re.search("detailed thinking (?:on|off)", _trial(render, {})):
        return Setting(flag="detailed thinking on"), Setting(flag="detailed thinking off")
    return None


def _find_efforts(render: Render, source: str, on: Options) -> dict[Reasoning, Options]:
    """The options for each length of thought. A level that the template lacks gets the next higher."""
    usual = _trial(render, on)
    candidates: tuple[dict[Reasoning, Options], ...] = (
        {level: {"reasoning_effort": level} for level in _LEVELS},
        {level: {"thinking_budget": budget} for level, budget in _BUDGETS.items()},
    )
    for asked in candidates:
        texts = {level: _trial(render, {**on, **options}) for level, options in asked.items()}
        # A level that changes how the reply starts does more than set a length.
        taken = [
            level
            for level, text in texts.items()
            if text and _tail(text) == _tail(usual) and (text != usual or _quotes(source, level))
        ]
        if any(texts[level] != usual for level in taken):
            return {
                level: asked[higher[0]]
                for index, level in enumerate(_LEVELS)
                if (higher := [each for each in _LEVELS[index:] if each in taken])
            }
    return {}


def _quotes(source: str, word: str) -> bool:
    return f"'{word}'" in source or f'"{word}"' in source


def _find_markers(render: Render, source: str, options: Options) -> Markers | None:
    """The markers that the template writes around a past thought, or else known ones that it mentions."""
    prompt = _trial(render, options)
    seen, shown = source + prompt, _around_past_thought(render, _tail(prompt), options)
    if shown:
        known = next((each for each in KNOWN if each.start == shown.start.strip()), None)
        if known is None:
            return shown
    elif not (known := next((x for x in KNOWN if x.start in seen or x.end in seen), None)):
        return None
    for lead, over in _WRAPPERS.items():
        if lead in prompt or (shown and lead in shown.end):
            return replace(known, lead=lead, over=(over,))
    return known


def _around_past_thought(render: Render, header: str, options: Options) -> Markers | None:
    """`header` is what the template writes between a question and the model's first token."""
    for reply in _PAST_THOUGHTS:
        turn = _tail(_trial(render, options, reply=reply))
        before, _, rest = turn.partition(_THOUGHT)
        end, replied, after = rest.partition(_REPLY)
        if not (replied and end.strip()) or "type" in end:  # a list of parts may be printed as it is
            continue
        start = before[len(header.rstrip()) :].strip("\n") if before.startswith(header.rstrip()) else ""
        plain = _tail(_trial(render, options, reply={"content": _REPLY})).partition(_REPLY)[0]
        lead = plain.removeprefix(header).strip("\n") if start and plain.startswith(header) else ""
        # Where a thought is a message of its own, what ends that also ends the reply's message.
        over = {*TAG.findall(after)[:1], *TAG.findall(end)[:-1][:1]}
        end = end.strip()
        lead = lead if lead != end and end.endswith(lead) else ""
        if start := start if start.strip() else _last_words(header):
            return Markers(start, end, lead, tuple(sorted(over)))
    return None


def _last_words(header: str) -> str:
    """The end of a header from its last word for thinking, with that word's tag; "" if it has none."""
    line = header.rstrip().rpartition("\n")[2]
    word = max(map(line.lower().rfind, ("think", "thought", "reasoning")))
    tags = [tag.start() for tag in TAG.finditer(line) if tag.start() <= word]
    return line[max(tags, default=0) :] if word >= 0 else ""


def _joined(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))
