"""The glance: the model's bare answer before any reasoning, and how sure of it the model is."""

import math
from collections import defaultdict
from dataclasses import replace

from mgv_llm.answers import choices_in, read_answer, visible
from mgv_llm.backends.protocol.requests import Reply, Request, Steps
from mgv_llm.generate.closing import ANSWER_LEAD
from mgv_llm.generate.draft import Draft, log_odds
from mgv_llm.generate.prompts import first_request
from mgv_llm.generate.writing import continuation
from mgv_llm.monitor.cues import HIDDEN
from mgv_llm.records.context import Context
from mgv_llm.records.result import GLANCE, SURENESS, Attempt, Controls
from mgv_llm.records.task import Task

_VERDICTS = {"yes": "yes", "true": "yes", "no": "no", "false": "no"}
_LEAST_ON_LABELS = 0.1  # with less probability on the labels, the model means to write something else first
_TO_REACH_A_LABEL = 8  # tokens


def glance(context: Context, name: str, limit: int) -> Steps[tuple[Attempt, Reply]]:
    """The bare answer under the strategy `name`, within `limit` tokens, and the reply that began it.

    Where the backend allows, the reply is opened with the answer's lead-in. Among options or between yes and
    no, one token then shows the model's whole distribution over the answers.
    """
    task, abilities = context.task, context.abilities
    request = _request(context, name, limit)
    opening = request.prompt.opening
    if opening and abilities.logprobs and task.form.options:
        first = yield from context.ask(replace(request, max_tokens=1, stop=()))
        draft = Draft().plus(first)
        if found := _likeliest_label(task, first):
            said = Draft(usage=draft.usage, finish="stop").plus_text(f"{opening} {found[0]}")
            return _as_attempt(task, name, said, found[1]), first
        if first.finish == "length" and request.max_tokens > 1:
            rest = replace(request, max_tokens=min(request.max_tokens, _TO_REACH_A_LABEL), hidden=False)
            # A label is whole as soon as it is written, even if the reply would have gone on.
            draft = replace(draft.plus((yield from context.ask(continuation(rest, draft)))), finish="stop")
    else:
        draft = Draft().plus(first := (yield from context.ask(request)))
    draft = draft.after_text(opening + " " * bool(opening and draft.text[:1].isalnum()))
    return _as_attempt(task, name, draft), first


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


def _likeliest_label(task: Task, reply: Reply) -> tuple[str, float] | None:
    """The label with the most probability in a one-token reply, and its log-odds against the others."""
    labels = {letter: letter for letter in choices_in(task.question)}
    mass: dict[str, float] = defaultdict(float)
    spellings: dict[str, str] = {}
    elsewhere = 0.0
    for text, logprob in reply.alternatives:
        word = text.strip(" \n*(")
        if label := labels.get(word) if labels else _VERDICTS.get(word.lower()):
            mass[label] += math.exp(logprob)
            spellings.setdefault(label, word)
        else:
            elsewhere += math.exp(logprob)
    if sum(mass.values()) < _LEAST_ON_LABELS:
        return None
    best = max(mass, key=mass.__getitem__)
    # Rounding can leave nothing for the rivals, although their own probabilities are known.
    rivals = sum(chance for label, chance in mass.items() if label != best)
    odds = log_odds(min(math.log(mass[best]), 0.0), elsewhere)
    return spellings[best], min(odds, math.log(mass[best] / rivals)) if rivals else odds


def _odds_of_value(draft: Draft, answer: str) -> float:
    """Of the words and digits between the lead-in and the end of the answer.

    Any working before the answer counts too, since it would make the answer's own tokens certain.
    """
    text = "".join(token.text for token in draft.tokens)
    start = text.find(ANSWER_LEAD) + len(ANSWER_LEAD) if ANSWER_LEAD in text else 0
    end = text.rfind(answer) + len(answer) if answer in text[start:] else len(text)
    logprob, place = 0.0, 0
    for token in draft.tokens:
        if place + len(token.text) > start and place < end and any(map(str.isalnum, token.text)):
            logprob += token.logprob
        place += len(token.text)
    return log_odds(logprob)


def _as_attempt(task: Task, name: str, draft: Draft, odds: float | None = None) -> Attempt:
    """A glance that ran out of room has no answer, since it was reasoning or its value may be cut."""
    reading = read_answer(visible(draft.text) if draft.finish == "stop" else "", task.question)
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
