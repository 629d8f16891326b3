"""The model's own reply to a message that has nothing to verify: one call, outside the loop."""

from dataclasses import replace

from mgv_llm.answers import visible
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Abilities, Reply, Request, Steps
from mgv_llm.errors import BackendError
from mgv_llm.generate.closing import Closing, close, has_thought, is_unanswered
from mgv_llm.generate.cutting import cut_for_thought
from mgv_llm.generate.draft import Draft

_REPLY_TOKENS = 2048


def usual_limit(abilities: Abilities, config: Config) -> int:
    """The most tokens for a reply whose asker sets no limit."""
    return _REPLY_TOKENS + abilities.thinks * config.generation.thinking_tokens


def plain_reply(request: Request, abilities: Abilities) -> Steps[Reply]:
    """The reply without its thinking, whose tokens still count. Raises BackendError.

    A thought may not take the whole limit: it is closed while there is still room to reply.
    """
    limit, thinks = request.max_tokens, abilities.thinks and not request.prompt.opening
    if thinks:
        room = limit - min(_REPLY_TOKENS, limit // 4)
        # The user may have asked for repetition, so a looping reply is cut only if it can be continued.
        request = replace(
            request, max_tokens=room, cut=cut_for_thought(room) if abilities.continues else None
        )
    reply = yield from ask_once(request)
    draft = Draft().plus(reply)
    if thinks and (left := limit - reply.usage.generated) > 0:
        if request.cut and draft.finish == "cut" and not is_unanswered(request, draft):
            draft = replace(draft, finish="length")
        if has_thought(request, draft, abilities) or draft.finish == "length":
            draft = yield from close(ask_once, request, draft, Closing(left), abilities.continues)
    return replace(
        reply, text=visible(draft.text), finish=draft.finish, usage=draft.usage, tokens=draft.tokens
    )


def ask_once(request: Request) -> Steps[Reply]:
    (response,) = yield [request]
    if isinstance(response, BackendError):
        raise response
    return response
