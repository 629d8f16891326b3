"""The glance: the model's bare answer before any reasoning, and how sure of it the model is."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mgv_llm.answers import allowed_answers, read_answer, visible
from mgv_llm.core.protocol.requests import Reply, Request, Steps
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import GLANCE, SURENESS, Attempt, Controls
from mgv_llm.core.records.task import Task
from mgv_llm.generate.closing import ANSWER_LEAD
from mgv_llm.generate.draft import Draft, log_odds, tokens_between
from mgv_llm.generate.prompts import first_request
from mgv_llm.generate.writing import continuation
from mgv_llm.monitor.cues import HIDDEN

_VERDICTS = {"yes": 0, "true": 0, "no": 1, "false": 1}  # places among the allowed answers
_LEAST_ON_LABELS = 0.1  # with less probability on the labels, the model means to write something else first
_TO_REACH_A_LABEL = 8  # tokens


class _Favourite(NamedTuple):
    label: str
    odds: float  # log-odds against the other labels
    is_whole: bool  # else the token only begins it, and may also begin another word


def glance(context: Context, name: str, limit: int) -> Steps[tuple[Attempt, Reply]]:
    """The bare answer under the strategy `name`, within `limit` tokens, and the reply that began it.

    Where the backend allows, the reply is opened with the answer's lead-in. Among options or labels, one
    token then shows the model's whole distribution over the answers.
    """
    task, abilities = context.task, context.abilities
    request = _request(context, name, limit)
    opening = request.prompt.opening
    found = None
    if opening and abilities.logprobs and task.form.options:
        first = yield from context.ask(replace(request, max_tokens=1, stop=()))
        draft, found = Draft().plus(first), _likeliest_label(task, first)
        if found and found.is_whole:
            said = Draft(usage=draft.usage, finish="stop").plus_text(f"{opening} {found.label}")
            return _as_attempt(task, name, said, found), first
        if first.finish == "length" and request.max_tokens > 1:
            longest = max(map(len, allowed_answers(task.question, task.answer_form)), default=0)
            room = min(request.max_tokens, max(_TO_REACH_A_LABEL, longest))
            rest = continuation(replace(request, max_tokens=room, hidden=False), draft)
            # A label is whole as soon as it is written, even if the reply would have gone on.
            draft = replace(draft.plus((yield from context.ask(rest))), finish="stop")
    else:
        draft = Draft().plus(first := (yield from context.ask(request)))
    draft = draft.after_text(opening + " " * bool(opening and draft.text[:1].isalnum()))
    return _as_attempt(task, name, draft, found), first


def _request(context: Context, name: str, limit: int) -> Request:
    abilities = context.abilities
    request = first_request(context, context.config.strategies[name])
    request = replace(
        request,
        max_tokens=min(request.max_tokens, limit),
        needs_signals=True,
        hidden=context.config.monitor.hidden_probe and abilities.hidden and context.wants(HIDDEN),
    )
    if not abilities.continues:
        return request
    prompt = replace(request.prompt, opening=request.prompt.opening or ANSWER_LEAD)
    return replace(request, prompt=prompt, stop=(*request.stop, ".\n"))


def _likeliest_label(task: Task, reply: Reply) -> _Favourite | None:
    """The label with the most probability in a one-token reply, if first tokens tell the labels apart."""
    labels = allowed_answers(task.question, task.answer_form)
    mass: dict[str, float] = defaultdict(float)
    is_whole: dict[str, bool] = {}
    elsewhere = 0.0
    for text, logprob in reply.alternatives:
        word = text.strip(" \n*(")
        started = _started_by(word, labels, task.form.kind)
        if len(started) > 1 and not mass:
            return None
        if len(started) == 1:
            mass[started[0]] += math.exp(logprob)
            is_whole.setdefault(started[0], len(word) >= len(started[0]) or task.form.kind == "yes_no")
        else:
            elsewhere += math.exp(logprob)
    if sum(mass.values()) < _LEAST_ON_LABELS:
        return None
    best = max(mass, key=mass.__getitem__)
    # Rounding can leave nothing for the rivals, although their own probabilities are known.
    rivals = sum(chance for label, chance in mass.items() if label != best)
    odds = log_odds(min(math.log(mass[best]), 0.0), elsewhere)
    return _Favourite(best, min(odds, math.log(mass[best] / rivals)) if rivals else odds, is_whole[best])


def _started_by(word: str, labels: Sequence[str], kind: str) -> list[str]:
    """The labels that a first token may begin. A letter must be in its own case, since "a" is also a word."""
    if kind == "yes_no":
        return [labels[_VERDICTS[word.lower()]]] if word.lower() in _VERDICTS else []
    return [
        label
        for label in labels
        if word and (label == word if len(label) == 1 else label.casefold().startswith(word.casefold()))
    ]


def _odds_of_value(draft: Draft, answer: str) -> float:
    """The log-odds of the words and digits between the lead-in and the end of the answer.

    Any working before the answer counts too, since it would make the answer's own tokens certain.
    """
    text = "".join(token.text for token in draft.tokens)
    start = text.find(ANSWER_LEAD) + len(ANSWER_LEAD) if ANSWER_LEAD in text else 0
    end = text.rfind(answer) + len(answer) if answer in text[start:] else len(text)
    tokens = tokens_between(draft.tokens, text, start, end)
    return log_odds(sum(token.logprob for token in tokens if any(map(str.isalnum, token.text))))


def _as_attempt(task: Task, name: str, draft: Draft, favourite: _Favourite | None) -> Attempt:
    """A glance that ran out of room has no answer, since it was reasoning or its value may be cut."""
    reading = read_answer(
        visible(draft.text) if draft.finish == "stop" else "", task.question, task.answer_form
    )
    odds = favourite.odds if favourite and favourite.label == reading.answer else None
    if odds is None and reading.answer is not None and draft.tokens:
        odds = _odds_of_value(draft, reading.answer)
    # The answer is all that was asked for, so it needs no phrase to mark it as final.
    signals = {GLANCE: 1.0, "marked": float(reading.answer is not None)}
    signals |= {} if odds is None else {SURENESS: round(math.asinh(odds), 6)}
    return Attempt(
        name,
        Controls(),
        draft.text,
        reading.answer,
        draft.finish,
        draft.usage,
        signals=signals,
        shading=draft.shading,
    )
