"""The part of a prompt that a cache would hold, for backends that answer from a recording."""

from collections import deque

from mgv_llm.backends.local.chat_format import common_length
from mgv_llm.core.protocol.requests import Prompt, Reply, Tokens

_REMEMBERED = 4096  # prompts of one sort
_KEY = 48  # characters


class PrefixCache:
    """A prompt's start is cached if an earlier call began with the same examples or the same question.

    Every entry of a comparison starts with an empty one, so none gains from the calls of another.
    """

    def __init__(self) -> None:
        self._texts: dict[str, deque[str]] = {}

    def charge(self, prompt: Prompt, reply: Reply) -> Tokens:
        """The reply's tokens, with the cached ones in proportion to the cached characters."""
        text = prompt.as_document() + prompt.opening
        first_question = prompt.turns[0][0] if prompt.turns else prompt.message
        # Questions may start alike, so the key also holds the end of the first paragraph.
        paragraph = first_question.partition("\n\n")[0]
        key = prompt.system + paragraph[:_KEY] + paragraph[-_KEY:]
        earlier = self._texts.pop(key, None) or deque(maxlen=16)
        known = max((common_length(text, each) for each in earlier), default=0)
        earlier.append(text + reply.text)
        self._texts[key] = earlier
        if len(self._texts) > _REMEMBERED:
            del self._texts[next(iter(self._texts))]
        return Tokens(reply.usage.generated, reply.usage.prompt, reply.usage.prompt * known // len(text))
