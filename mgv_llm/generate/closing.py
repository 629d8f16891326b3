"""A thought or a reply that cannot go on is closed, and the model is made to answer from what it has.

Under a budget, up to a quarter of what is left is kept back for the reply. A thought that fills the context
loses its first half, and one that loops loses its repetitions. On a chat server the thought goes back as a
turn of the conversation; if the server hides it, the question is asked again with as little thinking as
possible.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mgv_llm.answers import visible
from mgv_llm.core.protocol.requests import Abilities, Prompt, Reply, Request, Steps
from mgv_llm.core.protocol.stops import END_THINK, THINK, is_thinking
from mgv_llm.digest import seed_of
from mgv_llm.errors import BackendError, OutOfBudget
from mgv_llm.generate.draft import Draft
from mgv_llm.generate.unfinished import repetition, whole_sentences

ANSWER_LEAD = "The answer is"
_CLOSE = f"\n\nI have to stop here, and reply from what I have so far.\n{END_THINK}\n\n"
_GO_ON = "Those are your notes so far, and there is no time to think further. Give your reply now."
_ANSWER_ALONE = f'Reply with the final answer alone, as "{ANSWER_LEAD} ...".'


@dataclass(frozen=True, slots=True)
class Closing:
    """How a reply is brought to an end once the allowance is spent."""

    room: int  # tokens
    states_answer: bool = False  # the answer alone is wanted, and not the whole reply
    is_program: bool = False


def has_thought(request: Request, draft: Draft, abilities: Abilities) -> bool:
    """A server that hides a thought shows it only by returning nothing for all those tokens."""
    hidden = abilities.thinks and not draft.text and draft.finish == "length" and draft.usage.generated > 0
    return hidden or (request.prompt.opening + draft.text).lstrip().startswith(THINK)


def is_unanswered(request: Request, draft: Draft) -> bool:
    """Whether a draft that has a thought has nothing else."""
    return not visible(request.prompt.opening + draft.text, draft.finish == "stop")


def ends_attempt(error: BackendError) -> bool:
    """Whether a failure rules out another way of finishing a reply, as a full context does not."""
    return error.passing or error.ending in ("filtered", "refused")


def close(
    ask: Callable[[Request], Steps[Reply]], request: Request, draft: Draft, closing: Closing, continues: bool
) -> Steps[Draft]:
    """The draft with the end of its reply. If none can be had, the draft as it is."""
    can_end = (closing.states_answer and draft.finish != "stop") or (continues and draft.finish == "length")
    if not (can_end or is_unanswered(request, draft)):
        return draft
    if draft.finish == "cut" and (request.cut is None or request.cut.collapsed(draft.logprobs)):
        return draft  # noise, or what a server's filter let through
    text, start = request.prompt.opening + draft.text, draft
    if closing.states_answer or is_thinking(text):
        # A model that reads its own loop goes on with it, and one that reads half a number repeats it.
        said = draft.text[: len(draft.text) - repetition(draft)]
        if not is_unanswered(request, draft):
            start = draft.restarted(len(said := whole_sentences(said)))
        text = request.prompt.opening + said
    bridge = _CLOSE if is_thinking(text) else "\n\n" if text and closing.states_answer else ""
    bridge += ANSWER_LEAD * (continues and closing.states_answer)
    # If the context is full, the first half of the thought or the working gives way.
    for kept in dict.fromkeys((text, _later_half(text))):
        prompt = (
            replace(request.prompt, opening=kept + bridge)
            if continues
            else _follow_up(request.prompt, kept, closing)
        )
        seed = seed_of(request.seed, len(text)) if request.temperature else 0
        try:
            reply = yield from ask(
                replace(request, prompt=prompt, max_tokens=closing.room, seed=seed, cut=None)
            )
        except OutOfBudget:
            break
        except BackendError as error:
            if ends_attempt(error):
                raise
        else:
            return start.plus_text(bridge).plus(reply)
    return draft


def _later_half(text: str) -> str:
    if not text.lstrip().startswith(THINK):
        return text[len(text) // 2 :]
    thought, end, reply = text.lstrip().removeprefix(THINK).partition(END_THINK)
    return f"{THINK}{thought[len(thought) // 2 :]}{end}{reply}"


def _follow_up(prompt: Prompt, text: str, closing: Closing) -> Prompt:
    """Templates drop a past turn's thought, so it goes back as plain text."""
    wanted = f" {_ANSWER_ALONE}" * closing.states_answer
    if notes := text.replace(THINK, "").replace(END_THINK, "\n").strip():
        turns = (*prompt.turns, (prompt.message, notes))
        return replace(prompt, message=_GO_ON + wanted, turns=turns, opening="", think=False)
    return replace(prompt, message=prompt.message + wanted, opening="", think=False)
