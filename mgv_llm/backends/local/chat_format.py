"""Prompts to token ids, for chat, base, thinking and encoder-decoder models."""

import re
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any

from jinja2 import TemplateError

from mgv_llm.backends.templates import Template
from mgv_llm.core.protocol.requests import DOCUMENT_STOP, Prompt, Reasoning
from mgv_llm.core.protocol.stops import END_THINK, THINK
from mgv_llm.errors import BackendError, MGVError

_MARK = "\U0010fffd"  # a private-use character that brackets special tokens spelled by a problem or a model
_SPELLED = re.compile(f"{_MARK}(\\d+){_MARK}")
_PAUSED_PROMPTS, _PAUSED_REPLIES = 2048, 64  # the prompts whose paused replies are remembered, and of each
_CONTEXT = 8  # tokens before a joint that are tokenized along with what follows it
# Relative positions set no limit, but quality falls past the trained length and memory grows as its square.
_STRETCH = 4
_USUAL_LENGTH = 512
_UNSTATED = 10**9  # a tokenizer that states no length reports an enormous one


@dataclass(frozen=True, slots=True)
class Transcript:
    """What a model has read and written, and the places in the reply where a token ends with a character."""

    text: str
    ids: Sequence[int]
    characters: Sequence[int]  # before each such place
    tokens: Sequence[int]

    def places_in(self, text: str) -> int:
        """How many of the places lie in the start that it shares with another text."""
        return bisect_right(self.characters, common_length(self.text, text))


@dataclass(frozen=True, slots=True)
class Encoded:
    ids: tuple[int, ...]
    scored: range = range(0)  # positions of the tokens to score
    preamble: str = ""  # "<think>" when the template itself opens the thinking part
    text: str = ""  # all that the ids spell
    resumes: Transcript | None = None  # the paused reply whose tokens it goes on from, as far as it does
    source: tuple[int, ...] = ()  # what an encoder reads, in which case `ids` are the decoder's


class ChatFormat:
    """Reads a tokenizer and never changes it."""

    def __init__(self, tokenizer: Any, thinks: bool | None = None) -> None:
        self.tokenizer = tokenizer
        self.is_chat = bool(tokenizer.chat_template)
        source = str(tokenizer.chat_template)
        render = partial(tokenizer.apply_chat_template, tokenize=False, add_generation_prompt=True)
        self.template = Template(render, source, thinks) if self.is_chat else None
        self._thinks = bool(thinks)  # for a base model
        self.stops = () if self.is_chat else (DOCUMENT_STOP,)
        # Some tokenizers do not flag their role markers as special, but their template gives them away.
        markers = THINK + END_THINK
        used = source + markers + (self.template.spelled(markers) if self.template else "")
        added = [
            token.content
            for token in tokenizer.added_tokens_decoder.values()
            if token.special or (token.content.startswith(("<", "[")) and token.content in used)
        ]
        specials = {*added, *tokenizer.all_special_tokens} - {""}
        self._specials = sorted(specials, key=lambda token: (-len(token), token))
        self._special = re.compile("|".join(map(re.escape, self._specials)) or "(?!)")
        # Without a template, a text gets the BOS that the tokenizer adds, but not the EOS that some also add.
        has_bos = not self.is_chat and tokenizer("a")["input_ids"][:1] == [tokenizer.bos_token_id]
        self._start = [tokenizer.bos_token_id] if has_bos else []
        # Samples of one prompt would each render and tokenize it again.
        self.encode = lru_cache(maxsize=256)(self._encode)
        self._paused: dict[Prompt, list[Transcript]] = {}

    def pause(self, prompt: Prompt, encoded: Encoded, ids: Sequence[int], pieces: dict[int, str]) -> None:
        """Remember a reply that may go on. `pieces` has its text, by the number of ids that complete each.

        A model does not always write the tokens that its text would be split into. Split anew, a resumed
        reply would miss the cache, and would not go on as it would have without the pause.
        """
        past = encoded.resumes or Transcript("", (), (), ())
        ends = [*past.characters, *accumulate(map(len, pieces.values()), initial=len(encoded.text))]
        text, counts = encoded.text + "".join(pieces.values()), [*past.tokens, len(encoded.ids), *pieces]
        new = Transcript(text, array("i", ids), array("i", ends), array("i", counts))
        key = replace(prompt, opening="")
        others = [each for each in self._paused.pop(key, ()) if each.ids != new.ids[: len(each.ids)]]
        self._paused[key] = [new, *others][:_PAUSED_REPLIES]
        if len(self._paused) > _PAUSED_PROMPTS:
            del self._paused[next(iter(self._paused))]

    def forget(self) -> None:
        """Drop the paused replies, so that what follows does not depend on them."""
        self._paused.clear()
        self.encode.cache_clear()

    def _encode(self, prompt: Prompt, score: str = "", reasoning: Reasoning | None = None) -> Encoded:
        text, preamble = self._text(prompt, reasoning)
        if not score and (resumed := self._resumed(prompt, text)):
            return Encoded(resumed[0], preamble=preamble, text=text, resumes=resumed[1])
        ids = self._tokenize(text)
        scored = range(0)
        # The text to score may lie in a message or in the opening, which are shielded differently.
        spellings = {self._shield(score.strip()), self._as_reply(score.strip())}
        at, spelled = max((text.rfind(spelled), spelled) for spelled in spellings)
        if spelled and at >= 0:
            first = common_length(ids, self._tokenize(text[:at]))
            scored = range(max(first, 1), min(len(ids), len(self._tokenize(text[: at + len(spelled)]))))
        return Encoded(ids, scored, preamble, text=text)

    def _resumed(self, prompt: Prompt, text: str) -> tuple[tuple[int, ...], Transcript] | None:
        """The ids of a text that goes on from a paused reply, and the part of that reply which they keep."""
        paused = self._paused.get(replace(prompt, opening=""), ())
        shared = [(each, count) for each in paused if (count := each.places_in(text)) > 1]
        if not shared:
            return None
        past, count = max(shared, key=lambda pair: pair[0].characters[pair[1] - 1])
        # What follows may merge with the last tokens, as "." does with a line break. Those then give way.
        for place in range(count - 1, 0, -1)[:_CONTEXT]:
            start, joint = past.characters[max(place - _CONTEXT, 0)], past.characters[place]
            before, whole = self._tokenize(text[start:joint]), self._tokenize(text[start:])
            if whole[: len(before)] == before:
                kept = replace(past, characters=past.characters[: place + 1], tokens=past.tokens[: place + 1])
                return (*past.ids[: past.tokens[place]], *whole[len(before) :]), kept
        return None

    def judged(self, question: str, solution: str) -> dict[str, list[int]]:
        """A reward model's input: a finished conversation, or a text pair if there is no template."""
        if not self.is_chat:
            # A space inside a spelled special token keeps it from matching the real one.
            texts = (self._shield(text) for text in (question, solution))
            pair = (_SPELLED.sub(lambda found: " ".join(self._halves(found[1])), text) for text in texts)
            return dict(self.tokenizer(*pair, verbose=False))
        messages = [
            {"role": "user", "content": self._shield(question)},
            {"role": "assistant", "content": self._shield(solution, keep=(THINK, END_THINK))},
        ]
        text = self.tokenizer.apply_chat_template(messages, tokenize=False)
        return {"input_ids": list(self._tokenize(text))}

    def _text(self, prompt: Prompt, reasoning: Reasoning | None = None) -> tuple[str, str]:
        if not self.template:
            gap = " " if prompt.opening[:1].strip() else ""
            skipped = f" {THINK}{END_THINK}" if self._thinks and not prompt.think else ""
            return self._shield(prompt.as_document()) + skipped + gap + self._as_reply(prompt.opening), ""
        try:
            return self.template.text(prompt, reasoning, self._shield)
        except TemplateError as error:
            said = f"the model's chat template refused the prompt: {error}"
            raise BackendError(said, ending="refused") from error

    def _as_reply(self, text: str) -> str:
        if self.template:
            return self.template.spelled(text, self._shield)
        return self._shield(text, keep=(THINK, END_THINK))

    def _shield(self, text: str, keep: tuple[str, ...] = ()) -> str:
        def mark(found: re.Match[str]) -> str:
            return found[0] if found[0] in keep else f"{_MARK}{self._specials.index(found[0])}{_MARK}"

        text = text.replace(_MARK, "\ufffd").encode("utf-8", "replace").decode()
        return self._special.sub(mark, text)

    def _halves(self, number: str) -> tuple[str, str]:
        """Tokenized in two halves, a spelled special token cannot match the real one."""
        spelled = self._specials[int(number)]
        return spelled[:1], spelled[1:]

    def _tokenize(self, text: str) -> tuple[int, ...]:
        ids = list(self._start)
        for index, part in enumerate(_SPELLED.split(text)):
            for piece in self._halves(part) if index % 2 else (part,):
                ids += self.tokenizer(piece, add_special_tokens=False, verbose=False)["input_ids"]
        return tuple(ids)


class TwoPartFormat(ChatFormat):
    """For an encoder-decoder, which reads the prompt apart from its own reply.

    A prompt that is too long for the encoder loses its earliest examples, but a question is never cut.
    """

    def __init__(self, tokenizer: Any, model: Any) -> None:
        super().__init__(tokenizer, thinks=False)
        self.stops = ()  # it ends its reply itself, and does not go on to invent a question
        self._start = []
        # As in `generate`, a reply has the start token, and then the first token if that is forced.
        settings = model.generation_config
        starts = [x for x in (settings.decoder_start_token_id, settings.bos_token_id) if isinstance(x, int)]
        if not starts:
            raise MGVError("this encoder-decoder's generation config has no decoder_start_token_id")
        self._decoder_start = [x for x in (starts[0], settings.forced_bos_token_id) if x is not None]
        # The special tokens that the tokenizer puts before and after a text, where no template does.
        whole, bare = (tokenizer("a", add_special_tokens=x)["input_ids"] for x in (not self.is_chat, False))
        self._before, self._after = whole[: whole.index(bare[0])], whole[whole.index(bare[0]) + len(bare) :]
        stated = tokenizer.model_max_length if tokenizer.model_max_length < _UNSTATED else None
        positions = positions_of(model.config, "encoder")
        self._trained = min(filter(None, (stated, positions)), default=_USUAL_LENGTH)
        self._longest = positions or _STRETCH * self._trained

    def _encode(self, prompt: Prompt, score: str = "", reasoning: Reasoning | None = None) -> Encoded:
        # The last turn stays, since the message may refer to it.
        for first in range(len(prompt.turns) or 1):
            shorter = replace(prompt, turns=prompt.turns[first:], opening="")
            text = self._text(shorter)[0] if self.is_chat else self._shield(_as_instruction(shorter))
            ids = (*self._before, *self._tokenize(text), *self._after)
            if len(ids) <= self._trained:
                break
        if len(ids) > self._longest:  # cut short, it would be another problem
            raise BackendError(
                f"the prompt has {len(ids):,} tokens and the model's encoder reads at most {self._longest:,}",
                ending="refused",
            )
        return Encoded((*self._decoder_start, *self._tokenize(self._shield(prompt.opening))), source=ids)


def _as_instruction(prompt: Prompt) -> str:
    """Without a template, such models are tuned on a bare instruction, or on examples marked Q and A."""
    blocks = [f"Q: {asked}\nA: {replied}" for asked, replied in prompt.turns]
    blocks.append(f"Q: {prompt.message}\nA:" if blocks else prompt.message)
    return "\n\n".join([prompt.system, *blocks] if prompt.system else blocks)


def positions_of(config: Any, part: str = "decoder") -> int | None:
    """How many tokens a model's decoder or encoder can hold, where that is a fixed number."""
    own = getattr(config, part, config).get_text_config()
    usual = getattr(own, "max_position_embeddings", None)
    return getattr(own, f"max_{part}_position_embeddings", usual)


def common_length(one: Sequence[object], other: Sequence[object]) -> int:
    """The length of the longest common prefix, by bisection, so that the comparing is done in C."""
    low, high = 0, min(len(one), len(other))
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if one[low:middle] == other[low:middle] else (low, middle - 1)
    return low
