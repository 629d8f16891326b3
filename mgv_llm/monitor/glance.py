"""The glance: the model's bare answer before any reasoning, and how sure of it the model is."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import lru_cache

from mgv_llm.answers import allowed_answers, read_answer, visible
from mgv_llm.core.protocol.requests import Reply, Request, Steps, Token, Tokens
from mgv_llm.core.rational.regression import log_odds, logit, sigmoid
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.result import Attempt, Controls
from mgv_llm.core.records.signals import Signals
from mgv_llm.core.records.task import Task
from mgv_llm.generate.closing import ANSWER_LEAD
from mgv_llm.generate.draft import Draft, tokens_between
from mgv_llm.generate.prompts import Shown, first_request
from mgv_llm.generate.unfinished import first_statement
from mgv_llm.generate.writing import continuation
from mgv_llm.monitor.cues import HIDDEN

_VERDICTS = {"yes": 0, "true": 0, "no": 1, "false": 1}  # places among the allowed answers
_LEAST_ON_LABELS = 0.1  # with less probability on the labels, the model means to write something else first
_TO_REACH_A_LABEL = 8  # tokens
_MOST_LOOKS = 6  # one-token calls to tell labels apart
_SURE_ENOUGH_TO_DOUBT = 0.6  # a less likely pick earns little trust, whether or not it goes by place
_MARKUP = ' \n*("'


@dataclass(slots=True)
class _Labels:
    """The model's probability for each label, as far as the starts of its reply have been followed."""

    chances: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    starts: dict[str, str] = field(default_factory=dict)  # the likeliest text that begins each label
    shared: dict[str, float] = field(default_factory=lambda: {"": 1.0})  # starts that several labels have
    elsewhere: float = 0.0  # what went to no label at all

    @property
    def best(self) -> str | None:
        is_meant = sum(self.chances.values()) >= _LEAST_ON_LABELS
        return max(self.chances, key=self.chances.__getitem__) if is_meant else None

    def sureness(self, label: str) -> tuple[float, float]:
        """The label's log-odds against the others, and the entropy over them all."""
        masses = [*self.chances.values(), *self.shared.values()]
        odds = log_odds(min(math.log(self.chances[label]), 0.0), self.elsewhere)
        # Rounding can leave nothing for the rivals, although their own probabilities are known.
        if rivals := sum(x for each, x in (*self.chances.items(), *self.shared.items()) if each != label):
            odds = min(odds, math.log(self.chances[label] / rivals))
        return odds, -sum(x / sum(masses) * math.log(x / sum(masses)) for x in masses if x)


def glance(context: Context, name: str, limit: int) -> Steps[tuple[Attempt, Reply]]:
    """The bare answer under the strategy `name`, within `limit` tokens, and the reply that began it.

    A sure pick among options is asked for again in another order, since it may go by place alone.
    """
    attempt, reply = yield from _glance(context, Shown(context.task), name, limit)
    sureness, room = attempt.signals.sureness, limit - attempt.tokens.generated
    is_unsure = sureness is not None and sigmoid(math.sinh(sureness)) < _SURE_ENOUGH_TO_DOUBT
    if attempt.answer is None or is_unsure or room <= 0 or not (shown := Shown.of(context, -1)).rotation:
        return attempt, reply
    again, _ = yield from _glance(context, shown, name, room)
    attempt = replace(attempt, tokens=attempt.tokens + again.tokens)
    if again.answer == attempt.answer:
        second = again.signals.named
        lower = {signal: min(x, second.get(signal, x)) for signal, x in attempt.signals.named.items()}
        return replace(attempt, signals=Signals.of(lower)), reply
    if sureness is None:
        return replace(attempt, answer=None), reply
    guess = math.asinh(logit(1 / context.task.form.options))
    return replace(attempt, signals=replace(attempt.signals, sureness=guess, entropy_sureness=guess)), reply


def felt_at_a_glance(glance: Attempt) -> float | None:
    """The feeling of knowing, from 0 to 1, by the probability and the entropy of the glance's tokens."""
    found = [x for x in (glance.signals.sureness, glance.signals.entropy_sureness) if x is not None]
    return sigmoid(sum(found) / len(found)) if found else None


def _glance(context: Context, shown: Shown, name: str, limit: int) -> Steps[tuple[Attempt, Reply]]:
    """Where the backend allows, the reply opens with the answer's lead-in, and labels are weighed whole."""
    task, request = shown.task, _request(context, shown.task, name, limit)
    opening, labels = request.prompt.opening, None
    if opening and context.abilities.logprobs and task.form.options:
        labels, first, usage = yield from _weigh_labels(context, task, request)
        start = labels.starts[labels.best] if labels.best else first.text
        draft = (
            Draft(usage=usage).plus_text(start) if labels.best else replace(Draft().plus(first), usage=usage)
        )
        rest_of_label = (labels.best or "")[len(start.strip(_MARKUP)) :]
        if labels.best and (not rest_of_label[:1].isalnum() or task.form.kind == "yes_no"):
            draft = Draft(usage=usage, finish="stop").plus_text(f" {labels.best}")
        elif first.finish == "length" and request.max_tokens > usage.generated:
            # The start ends inside a word, and may also begin another, so the model writes the rest.
            longest = max(map(len, allowed_answers(task.question, task.answer_form)), default=0)
            room = min(request.max_tokens, usage.generated + max(_TO_REACH_A_LABEL, longest))
            rest = continuation(replace(request, max_tokens=room, hidden=False), draft)
            # A label is whole as soon as it is written, even if the reply would have gone on.
            draft = replace(draft.plus((yield from context.ask(rest))), finish="stop")
    else:
        draft = Draft().plus(first := (yield from context.ask(request)))
    draft = draft.after_text(opening + " " * bool(opening and draft.text[:1].isalnum()))
    return _as_attempt(shown, name, draft, labels), first


def _request(context: Context, task: Task, name: str, limit: int) -> Request:
    abilities = context.abilities
    request = first_request(context, context.config.strategies[name], task)
    request = replace(
        request,
        max_tokens=min(request.max_tokens, limit),
        needs_signals=True,
        hidden=context.config.monitor.hidden_probe and abilities.hidden and context.wants(HIDDEN),
    )
    if not abilities.continues:
        return request
    prompt = replace(request.prompt, opening=request.prompt.opening or ANSWER_LEAD)
    # In a name or a title, a full stop before a space need not end the answer.
    return replace(
        request, prompt=prompt, stop=(*request.stop, ".\n", ". " if task.form.kind == "number" else ". \n")
    )


def _weigh_labels(context: Context, task: Task, request: Request) -> Steps[tuple[_Labels, Reply, Tokens]]:
    """Follow each start that several labels share, one token at a time, while it could hold the likeliest."""
    allowed = tuple(allowed_answers(task.question, task.answer_form))
    labels, replies = _Labels(), list[Reply]()
    while labels.shared and len(replies) < min(_MOST_LOOKS, request.max_tokens):
        start = max(labels.shared, key=labels.shared.__getitem__)
        if labels.shared[start] <= max(labels.chances.values(), default=0.0):
            break
        prompt, chance = (
            replace(request.prompt, opening=request.prompt.opening + start),
            labels.shared.pop(start),
        )
        look = replace(request, prompt=prompt, max_tokens=1, stop=(), hidden=request.hidden and not start)
        replies.append((yield from context.ask(look)))
        for text, logprob in replies[-1].alternatives:
            started = _started_by((start + text).lstrip(_MARKUP).rstrip("\n*"), allowed, task.form.kind)
            if not (started and text.strip()):  # a label that begins a longer one may have ended here
                started = [each for each in allowed if each.casefold() == start.strip(_MARKUP).casefold()]
            if len(started) > 1:
                labels.shared[start + text] = chance * math.exp(logprob)
            elif started:
                labels.chances[started[0]] += chance * math.exp(logprob)
                labels.starts.setdefault(started[0], start + text)
            else:
                labels.elsewhere += chance * math.exp(logprob)
    return labels, replies[0], sum((each.usage for each in replies), Tokens())


@lru_cache(maxsize=4096)  # every row of a file brings much the same tokens
def _started_by(word: str, labels: tuple[str, ...], kind: str) -> list[str]:
    """The labels that a first token may begin. A letter must be in its own case, since "a" is also a word."""
    if kind == "yes_no":
        return [labels[_VERDICTS[word.lower()]]] if word.lower() in _VERDICTS else []
    return [
        label
        for label in labels
        if word and (label == word if len(label) == 1 else label.casefold().startswith(word.casefold()))
    ]


def _value_tokens(draft: Draft, answer: str) -> list[Token]:
    """The words and digits between the lead-in and the end of the answer.

    Any working before the answer counts too, since it would make the answer's own tokens certain.
    """
    text = "".join(token.text for token in draft.tokens)
    start = text.find(ANSWER_LEAD) + len(ANSWER_LEAD) if ANSWER_LEAD in text else 0
    stated = text[: start + len(first_statement(text[start:]) or text)]
    end = stated.rfind(answer) + len(answer) if answer in stated[start:] else len(stated)
    return [x for x in tokens_between(draft.tokens, text, start, end) if any(map(str.isalnum, x.text))]


def _as_attempt(shown: Shown, name: str, draft: Draft, labels: _Labels | None) -> Attempt:
    """Of a glance that ran out of room, only a first sentence that states the answer is read."""
    text, finish = visible(draft.text), draft.finish
    if finish != "stop":
        is_stated = finish == "length" and shown.read(text := first_statement(text)).marked
        text, finish = (text, "stop") if is_stated else ("", finish)
    found = read_answer(text, shown.task.question, shown.task.answer_form)
    answer, own = shown.restored(found).answer, found.answer  # the second in the letters that the model saw
    # The answer is all that was asked for, so it needs no phrase to mark it as final.
    signals, sureness = Signals(glance=True, marked=answer is not None), None
    if labels and own is not None and own == labels.best:
        sureness = labels.sureness(own)
    elif own is not None and draft.tokens:
        tokens = _value_tokens(draft, own)
        sureness = log_odds(sum(each.logprob for each in tokens)), sum(each.entropy for each in tokens)
    if sureness:
        by_chance, by_entropy = (round(math.asinh(x), 6) for x in (sureness[0], log_odds(-sureness[1])))
        # Labels that share a start are told apart only as far as is needed, so their entropy says little.
        is_partial = shown.task.form.is_labelling
        signals = replace(signals, sureness=by_chance, entropy_sureness=None if is_partial else by_entropy)
    return Attempt(
        name, Controls(), draft.text, answer, finish, draft.usage, signals=signals, shading=draft.shading
    )
