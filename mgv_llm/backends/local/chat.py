"""Prompts to token ids, for chat, base and thinking models alike."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from jinja2 import TemplateError

from mgv_llm.backends.protocol import DOCUMENT_STOP, Prompt
from mgv_llm.backends.stops import END_THINK, THINK
from mgv_llm.errors import BackendError

_MARK = "\U0010fffd"  # a private-use character that brackets special tokens spelled by a problem or a model
_SPELLED = re.compile(f"{_MARK}(\\d+){_MARK}")


@dataclass(frozen=True, slots=True)
class Encoded:
    ids: tuple[int, ...]
    scored: range  # positions of the tokens to score
    preamble: str  # "<think>" when the template itself opens the thinking part


class ChatFormat:
    """Reads a tokenizer and never changes it."""

    def __init__(self, tokenizer: Any) -> None:
        self.tokenizer = tokenizer
        self.is_chat = bool(tokenizer.chat_template)
        self.thinks = THINK in str(tokenizer.chat_template) or END_THINK in str(tokenizer.chat_template)
        self.stops = () if self.is_chat else (DOCUMENT_STOP,)
        added = [token.content for token in tokenizer.added_tokens_decoder.values() if token.special]
        specials = {*added, *tokenizer.all_special_tokens} - {THINK, END_THINK, ""}
        self._specials = sorted(specials, key=lambda token: (-len(token), token))
        self._special = re.compile("|".join(map(re.escape, self._specials)) or "(?!)")
        self._takes_system = self.is_chat and self._keeps_system_role()
        self._start = () if self.is_chat else self._leading_specials()
        # Samples of one prompt would each render and tokenize it again.
        self.encode = lru_cache(maxsize=256)(self._encode)

    def _encode(self, prompt: Prompt, score: str = "") -> Encoded:
        head = self._render(prompt)
        opens = head.rstrip().endswith(THINK)
        opening = self._shield(prompt.opening)
        if opens and not prompt.think:
            head += f"\n{END_THINK}\n\n"
        elif opens:
            opening = opening.removeprefix(THINK)
        elif not self.is_chat and opening[:1].strip():
            head += " "
        text = head + opening
        ids = self._tokenize(text)
        scored = range(0)
        if score and (at := text.rfind(shielded := self._shield(score.strip()))) >= 0:
            first = common_length(ids, self._tokenize(text[:at]))
            scored = range(max(first, 1), min(len(ids), len(self._tokenize(text[: at + len(shielded)]))))
        return Encoded(ids, scored, THINK if opens and prompt.think and not prompt.opening else "")

    def _render(self, prompt: Prompt) -> str:
        if not self.is_chat:
            return self._shield(prompt.as_document())
        messages = (prompt if self._takes_system else replace(prompt, system="")).as_messages()
        if prompt.system and not self._takes_system:
            messages[0]["content"] = f"{prompt.system}\n\n{messages[0]['content']}"
        for message in messages:
            message["content"] = self._shield(message["content"])
        try:
            return self._template(messages, **({} if prompt.think else {"enable_thinking": False}))
        except TemplateError as error:
            raise BackendError(f"the model's chat template refused the prompt: {error}") from error

    def _template(self, messages: list[dict[str, str]], **options: bool) -> str:
        return self.tokenizer.apply_chat_template(
            messages, tokenize=False, add_generation_prompt=True, **options
        )

    def _keeps_system_role(self) -> bool:
        try:
            return "be brief" in self._template(Prompt("hello", system="be brief").as_messages())
        except TemplateError:
            return False

    def _leading_specials(self) -> tuple[int, ...]:
        """The BOS that the tokenizer adds by itself, without the EOS that some also add."""
        ids = self.tokenizer("a")["input_ids"]
        return (ids[0],) if ids and ids[0] == self.tokenizer.bos_token_id else ()

    def _shield(self, text: str) -> str:
        text = text.replace(_MARK, "\ufffd").encode("utf-8", "replace").decode()
        return self._special.sub(lambda found: f"{_MARK}{self._specials.index(found[0])}{_MARK}", text)

    def _tokenize(self, text: str) -> tuple[int, ...]:
        ids = list(self._start)
        for index, part in enumerate(_SPELLED.split(text)):
            # Tokenized in two halves, a spelled special token cannot match the real one.
            spelled = self._specials[int(part)] if index % 2 else None
            for piece in (part,) if spelled is None else (spelled[:1], spelled[1:]):
                ids += self.tokenizer(piece, add_special_tokens=False, verbose=False)["input_ids"]
        return tuple(ids)


def common_length(one: tuple[int, ...], other: tuple[int, ...]) -> int:
    """The length of the longest common prefix, by bisection, so that the comparing is done in C."""
    low, high = 0, min(len(one), len(other))
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if one[low:middle] == other[low:middle] else (low, middle - 1)
    return low
