"""`--dry-run`: the problems as they were read, a real prompt, and what the run may cost."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any

from mgv_llm.agent import MGV
from mgv_llm.answers import form_in_force
from mgv_llm.core.config import Config
from mgv_llm.core.protocol.requests import Abilities, Reply, Request, Response, Tokens
from mgv_llm.core.records.problem import Problem, fault_of
from mgv_llm.data.runs.cost import cost_of, figure

log = logging.getLogger(__name__)
_LONG_QUESTION = 12_000  # characters; about what a context of 4,096 tokens holds
_BYTES_A_TOKEN = 4
_SHORTEST_REPLY, _USUAL_REPLY, _USUAL_THOUGHT = 5, 300, 4000  # tokens


class _Rehearsal:
    """A model that never gives an answer, so that the loop makes every request that it might."""

    name, capacity = "rehearsal", 1

    def __init__(self, thinks: bool) -> None:
        self.abilities = Abilities(logprobs=None, scores=False, hidden=False, continues=False, thinks=thinks)
        self.requests: list[Request] = []
        self._tickets: list[int] = []

    def submit(self, ticket: int, request: Request) -> None:
        self.requests.append(request)
        self._tickets.append(ticket)

    def poll(self) -> list[tuple[int, Response]]:
        return [(self._tickets.pop(0), Reply("", "stop", Tokens()))]

    def cancel(self) -> None:
        self._tickets.clear()


def show_problems(problems: Sequence[Problem], config: Config) -> None:
    for problem in problems:
        row = {"id": problem.id, "question": problem.question, "gold": problem.gold}
        print(json.dumps(row | _further_fields(problem, config)))
    _warn_of_faults(problems)
    if sound := [each for each in problems if not fault_of(each)]:
        _show_prompt_and_cost(sound, config)


def _show_prompt_and_cost(problems: Sequence[Problem], config: Config) -> None:
    first, count = Problem(problems[0].question, form=problems[0].form), len(problems)
    plain, thinking = (_requests(first, config, thinks=each) for each in (False, True))
    if not plain:
        return
    shown = max(plain[:2], key=lambda request: request.max_tokens).prompt  # and not the short glance
    turns = "\n".join(f"[{each['role']}]\n{each['content']}" for each in shown.as_messages())
    log.info("the prompt of a first attempt at id %s:\n%s", problems[0].id, turns)
    longer = fmean(len(each.question.encode()) for each in problems) - len(first.question.encode())

    def tokens(requests: list[Request], generated: int) -> Tokens:
        size = sum(len(each.prompt.as_document().encode()) + longer for each in requests)
        return Tokens(generated * count, round(size * count / _BYTES_A_TOKEN))

    def told(*ends: Tokens) -> str:
        text = " to ".join(f"{each.generated + each.prompt:,}" for each in ends) + " tokens"
        if prices := config.prices:
            text += f" or {' to '.join(figure(cost_of(each, prices)) for each in ends)} {prices.currency}"
        return text

    least = tokens(plain[:1], _SHORTEST_REPLY)
    for name, requests, usual in (
        ("does not think", plain, _USUAL_REPLY),
        ("thinks", thinking, _USUAL_THOUGHT),
    ):
        most = tokens(requests, sum(each.max_tokens for each in requests))
        lines = [
            f"if the model {name}, the run takes about:",
            f"{told(least, most)}, from one short call to all attempts at full length",
            f"{told(tokens(requests[:3], 2 * usual))} for two attempts of {usual:,} tokens each",
        ]
        log.info("%s", "\n  ".join(lines))
    advice = "--max-cost caps it" if config.prices else "for money, set server.prices"
    larger = " The larger model's calls come on top." * bool(config.escalation.model)
    log.info("a run with --limit 20 measures the cost of a problem; %s.%s", advice, larger)


def _requests(problem: Problem, config: Config, *, thinks: bool) -> list[Request]:
    model, alone = _Rehearsal(thinks), config.model_copy(update={"escalation": type(config.escalation)()})
    with MGV(model, store=":memory:", config=alone, learn=False) as agent:
        list(agent.solve_many([problem]))
    return model.requests


def _further_fields(problem: Problem, config: Config) -> dict[str, Any]:
    """What a dry run shows of a problem only where there is any."""
    form = form_in_force(config.task.form, problem.form)
    found = {
        "proposed": problem.proposed,
        "aliases": problem.aliases,
        "form": form and {name: value for name, value in asdict(form).items() if value},
        "instructions": config.task.instructions,
        "error": fault_of(problem),
    }
    return {name: value for name, value in found.items() if value}


def _warn_of_faults(problems: Sequence[Problem]) -> None:
    if faults := [f"id {each.id}: {fault}" for each in problems if (fault := fault_of(each))]:
        log.warning("%d of the problems would fail with an error; the first is %s", len(faults), faults[0])
    sound = (each for each in problems if not fault_of(each))
    longest = max(sound, key=lambda each: len(each.question), default=None)
    if longest and len(longest.question) > _LONG_QUESTION:
        size = f"{len(longest.question):,} characters"
        log.warning("the longest question, id %s, has %s; the model's context must hold it", longest.id, size)
