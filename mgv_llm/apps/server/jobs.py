"""What the worker does for a request: reply to it, or label an episode."""

import json
from contextlib import ExitStack
from dataclasses import replace

from mgv_llm.answers import answer_kind
from mgv_llm.apps.server.answer_line import USUAL, AnswerLine
from mgv_llm.apps.server.json_forms import JsonForm, objects_in
from mgv_llm.apps.server.refusal import Refusal
from mgv_llm.apps.server.reply_spec import ReplySpec, ServedReply
from mgv_llm.apps.server.wording import best_attempt, cut_at, states, worded, working_of
from mgv_llm.backends.remote.meter import Meter, Tab
from mgv_llm.control.loops import ACQUISITION
from mgv_llm.control.loops.state import OUT_OF_BUDGET
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.protocol.requests import Reply, Request, Steps, Tokens
from mgv_llm.core.records.context import SharedBudget
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets import given
from mgv_llm.errors import BackendError
from mgv_llm.generate.plain_reply import plain_reply, usual_limit
from mgv_llm.knowledge.pools import key_of


def reply(solver: Solver, spec: ReplySpec, controller: str) -> Steps[ServedReply]:
    """The spec's budget also bounds the room that a server's model is given for an unexpected thought."""
    steps, left, tabs = _reply(solver, spec, controller), spec.budget, dict[Meter, Tab]()
    with ExitStack() as stack:
        try:
            requests = next(steps)
            while True:
                for meter in solver.meters():  # the larger model's may only just have been opened
                    if meter not in tabs:
                        tabs[meter] = stack.enter_context(meter.tab())
                    if left is not None and requests:
                        spare = left - sum(each.max_tokens for each in requests)
                        meter.limit(tabs[meter], left, max(spare, 0) // len(requests))
                responses = yield requests
                if left is not None:
                    left -= sum(x.usage.generated if isinstance(x, Reply) else x.generated for x in responses)
                requests = steps.send(responses)
        except StopIteration as end:
            served: ServedReply = end.value
            return served


def _reply(solver: Solver, spec: ReplySpec, controller: str) -> Steps[ServedReply]:
    if spec.is_plain and not (solver.config.task.name and spec.is_for_the_task):
        return (yield from _own_reply(solver, spec, Tokens()))
    result = yield from _solve(solver, spec, controller)
    best = best_attempt(result)
    # A client reads "length" as cut off, which a whole solution is not, even if it took the budget.
    spent = result.trace.stop == OUT_OF_BUDGET.reason or not _room(solver, spec, result.tokens)
    served = ServedReply("", result.tokens, spent and not (best and best.finish == "stop"), result)
    if result.answer is not None:
        return (yield from _stated(solver, spec, served, working_of(best), result.answer))
    if (
        not (result.abstained or spent or solver.config.task.name)
        and answer_kind(spec.conversation.message) == "text"
    ):
        # The wording made it look like a problem, but the attempts show that it has no short answer.
        return (yield from _own_reply(solver, spec, result.tokens))
    text = "I am not confident enough to answer." if result.abstained else "I found no answer."
    return replace(served, text=cut_at(text, spec.stop), refused=spec.schema is not None)


def label(solver: Solver, episode: str, gold: str) -> Steps[Result]:
    yield from ()  # it asks nothing of the model
    knowledge = solver.knowledge
    result = knowledge.store.episode(episode)
    if result is None or key_of(result) != knowledge.model:
        raise Refusal(404, "the store holds no verified answer of this model with that id", "id")
    graded = given.graded(result, gold)
    if solver.options.max_risk is None:
        knowledge.relabel(graded)
    else:  # a refit would change the policy under its certificate
        knowledge.store.relabel([graded])
    return graded


def _solve(solver: Solver, spec: ReplySpec, controller: str) -> Steps[Result]:
    problem, budget = spec.conversation.problem(), spec.budget
    if controller == ACQUISITION:
        studied: dict[int, Result] = {}
        yield from solver.study([problem], budget, studied.__setitem__)
        result = studied[0]
    else:
        result = yield from solver.solve(
            problem, controller, None if budget is None else SharedBudget(budget)
        )
    if result.error:
        raise Refusal(503 if result.trace.retry else 400, result.error)
    return replace(result, episode=spec.episode)


def _stated(
    solver: Solver, spec: ReplySpec, served: ServedReply, working: str, answer: str
) -> Steps[ServedReply]:
    """The answer in the client's form. The model is asked to word it only where that form is not known."""
    form = spec.form
    if isinstance(form, AnswerLine):
        return replace(served, text=worded(working, answer, form, spec.stop))
    if isinstance(form, JsonForm) and (text := form.write(working, answer)):
        return replace(served, text=text)
    if spec.schema is not None:
        return replace(served, text=f"The answer is {answer}, which does not fit the schema.", refused=True)
    if _room(solver, spec, served.tokens):
        note = (
            f"The answer has been worked out and checked: {answer}. Give it in the format that is asked for."
        )
        own = yield from _own_reply(solver, replace(spec, temperature=0.0), served.tokens, note)
        if not own.cut_off and states(own.text, answer):
            return replace(served, text=own.text, tokens=own.tokens)
        served = replace(served, tokens=own.tokens)
    return replace(served, text=worded(working, answer, USUAL, spec.stop))


def _own_reply(solver: Solver, spec: ReplySpec, spent: Tokens, note: str = "") -> Steps[ServedReply]:
    toolbox, abilities = spec.toolbox, solver.backend.abilities
    prompt = spec.conversation.prompt(note, toolbox.note() if toolbox else "", _json_note(spec))
    # A thinking part comes first in a reply, so nothing may be put before it.
    start = toolbox.opening() if toolbox and abilities.continues and not abilities.thinks else ""
    prompt = replace(prompt, opening=prompt.opening + start)
    request = Request(prompt, _room(solver, spec, spent), spec.temperature, spec.top_p, spec.seed, spec.stop)
    try:
        said = yield from plain_reply(request, abilities)
    except BackendError as error:
        raise Refusal(503 if error.passing else 400, str(error)) from None
    served = ServedReply(
        said.text if prompt.opening else said.text.lstrip(), spent + said.usage, said.finish != "stop"
    )
    text, calls = toolbox.read(start + said.text) if toolbox else ("", ())
    if calls:
        return replace(served, text=text, calls=calls, cut_off=False)
    if spec.schema is not None and not served.cut_off:  # models wrap their JSON in words and fences
        text = next((served.text[start:end] for _, start, end in objects_in(served.text)), served.text)
        return replace(served, text=text)
    return served


def _json_note(spec: ReplySpec) -> str:
    if spec.schema is None:
        return ""
    shape = f" It must follow this JSON Schema:\n{json.dumps(spec.schema)}" if spec.schema else ""
    return f"Reply with one JSON object and nothing else.{shape}"


def _room(solver: Solver, spec: ReplySpec, spent: Tokens) -> int:
    """The tokens that one more call may generate."""
    if spec.budget is None:
        return usual_limit(solver.backend.abilities, solver.config)
    return max(spec.budget - spent.generated, 0)
