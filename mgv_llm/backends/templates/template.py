"""A prompt to the text that a chat model reads, with its thinking on or off."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from mgv_llm.backends.templates.markers import CANONICAL, find_markers
from mgv_llm.backends.templates.switches import Render, Setting, find_efforts, find_switch, tail, trial
from mgv_llm.backends.templates.translator import Translator
from mgv_llm.core.protocol.requests import Prompt, Reasoning
from mgv_llm.core.protocol.stops import END_THINK, THINK, is_thinking

Shield = Callable[[str], str]
"""Keeps special tokens that a text merely spells from being read as those tokens."""

_CANONICAL = re.compile(f"({THINK}|{END_THINK})")
_SYSTEM = "be brief"


class Template:
    """`source` is the template's text. `thinks` overrides what is found, and false keeps thinking off."""

    def __init__(self, render: Render, source: str, thinks: bool | None = None) -> None:
        self._render = render
        self._switch = switch = find_switch(render, source)
        self._on, self._off = (switch.on, switch.off) if switch else (Setting(), Setting())
        self._efforts = find_efforts(render, source, self._on.options)
        found = find_markers(render, source, self._on.options)
        self.markers = markers = found or CANONICAL
        usual = trial(render, self._on.options, self._on.flag)
        instructed = markers.start in usual and markers.end in usual and not markers.left_closed(usual)
        # Merely tidying past thoughts shows nothing: a family's models that never think do that too.
        self._shows_thinking = bool(
            switch or (found and (self._efforts or instructed or markers.lead or markers.left_open(usual)))
        )
        self.thinks = self._shows_thinking if thinks is None else thinks
        self.undecided = thinks is None and bool(found) and not self.thinks  # only the model can tell
        # Some templates ask for thinking in a default system message, which another would displace.
        with_system = trial(render, self._on.options, _joined(self._on.flag, _SYSTEM))
        asking = _words(usual) - _words(trial(render, self._off.options, self._off.flag))
        self._needs_own_system = bool(asking - _words(with_system)) or (
            instructed and markers.start not in with_system.removesuffix(tail(with_system))
        )
        self._is_safe_as_system = lru_cache(maxsize=64)(self._tried_as_system)

    @property
    def has_efforts(self) -> bool:
        """Whether the template can ask for a longer or shorter thought."""
        return bool(self._efforts)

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

    def translator(self, before: str) -> Translator | None:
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
        text = trial(self._render, setting.options, _joined(setting.flag, system))
        is_inert = tail(text) == tail(trial(self._render, setting.options, setting.flag))
        return system.strip() in text and is_inert and not (think and self._needs_own_system)

    def _empty_thought(self) -> str:
        gap = "\n\n" if self.markers == CANONICAL else ""
        return f"{self.markers.start}{gap}{self.markers.closing}{gap}"


def _joined(*paragraphs: str) -> str:
    return "\n\n".join(filter(None, paragraphs))


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text))
