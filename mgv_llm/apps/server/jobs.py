"""What answers a request, and what the scheduler runs for it: a reply, or the labelling of an episode."""

import json
import logging
import secrets
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar, cast

from mgv_llm.answers import answer_kind, visible
from mgv_llm.apps.server import Refusal, wording
from mgv_llm.apps.server.api import ReplySpec, ServedReply
from mgv_llm.apps.server.conversation import objects_in
from mgv_llm.backends.remote.meter import Meter, Tab
from mgv_llm.control.loops import ACQUISITION, CONTROLLERS
from mgv_llm.control.loops.state import OUT_OF_BUDGET
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Reply, Request, Response, Steps, Tokens
from mgv_llm.core.protocol.stops import END_THINK, THINK
from mgv_llm.core.records.result import Result
from mgv_llm.data.datasets import given
from mgv_llm.errors import BackendError, MGVError
from mgv_llm.generate.plain_reply import ask_once, plain_reply, usual_limit
from mgv_llm.knowledge.pools import key_of

log = logging.getLogger(__name__)
T = TypeVar("T")


class Models:
    """Each controller under its own name. The model's own name and `alias` give `default`, if any."""

    def __init__(self, solver: Solver, default: str | None = None, alias: str | None = None) -> None:
        self.solver, self._default = solver, default
        self._is_certified = solver.options.max_risk is not None
        self.label = solver.backend.name.rsplit("@", 1)[0]
        self._underlying = {self.label, solver.backend.name, alias}
        self._varied = lru_cache(maxsize=8)(self._vary)

    def names(self) -> list[str]:
        usable = [name for name in (*CONTROLLERS, ACQUISITION) if not self._fault(name)]
        return list(dict.fromkeys([*usable, self.label]))

    def controller(self, name: str, specs: Sequence[ReplySpec] = ()) -> str | None:
        """None stands for the bare model. Raises Refusal if the name or a spec cannot be served."""
        if name not in (*CONTROLLERS, ACQUISITION):
            if name not in self._underlying:
                message = f"there is no model '{name}'; choose from {', '.join(self.names())}"
                raise Refusal(404, message, "model", "model_not_found")
            if self._default is None:
                return None
            name = self._default
        if fault := self._fault(name):
            raise Refusal(400, fault, "model")
        if self._is_certified and any(x.budget and x.is_verified(self.solver.config) for x in specs):
            reason = "this server's maximum risk is certified for answers that no budget cut short"
            advice = "leave out max_tokens, max_completion_tokens and max_output_tokens"
            raise Refusal(400, f"{reason}; {advice}", "max_tokens")
        return name

    def solver_for(self, spec: ReplySpec) -> Solver:
        """A bound on risk is certified for the server's own settings, so under one they cannot be varied."""
        effort = spec.level or self.solver.config.effort
        if self._is_certified or (effort == self.solver.config.effort and not spec.temperature):
            return self.solver
        # The fingerprint changes when the store has learned from new labels, and a variant must then follow.
        return self._varied(effort, spec.temperature, self.solver.knowledge.fingerprint)

    def _vary(self, effort: str, temperature: float | None, _fingerprint: str) -> Solver:
        """No attempt is cooler than the request asks, and later ones may still be hotter, so as to differ."""
        settings = load_config(self.solver.settings, {"effort": effort})
        if temperature:
            ladder = (temperature, *(each for each in settings.generation.temperatures if each > temperature))
            changes = {"generation": {"temperatures": ladder}, "baseline": {"temperature": temperature}}
            settings = load_config(settings, changes)
        return self.solver.varied(settings)

    def _fault(self, controller: str) -> str | None:
        try:
            self.solver.options.validate(controller, self.solver.config)
        except MGVError as error:
            return str(error)
        return None


def reply(models: Models, spec: ReplySpec, controller: str | None) -> Steps[ServedReply]:
    """The reply of a controller or, with None, of the bare model.

    The spec's budget also bounds the room that a server's model is given for an unexpected thought.
    """
    solver, left, tabs = models.solver, spec.budget, dict[Meter, Tab]()

    def metered(requests: Sequence[Request]) -> Steps[Sequence[Response]]:
        nonlocal left
        for meter in solver.meters():  # the larger model's may only just have been opened
            if meter not in tabs:
                tabs[meter] = stack.enter_context(meter.tab())
            if left is not None and requests:
                spare = left - sum(each.max_tokens for each in requests)
                meter.limit(tabs[meter], left, max(spare, 0) // len(requests))
        responses = yield requests
        if left is not None:
            left -= sum(x.usage.generated if isinstance(x, Reply) else x.generated for x in responses)
        return responses

    if controller and spec.is_verified(solver.config):
        steps = _verified(models.solver_for(spec), spec, controller)
    else:
        steps = _own_reply(solver, spec, Tokens(), is_bare=controller is None)
    with ExitStack() as stack:
        return (yield from _through(steps, metered))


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


def _through(steps: Steps[T], ask: Callable[[Sequence[Request]], Steps[Sequence[Response]]]) -> Steps[T]:
    """The steps, with each batch of their requests put to the model by way of `ask`."""
    with closing(steps):
        try:
            requests = next(steps)
            while True:
                requests = steps.send((yield from ask(requests)))
        except StopIteration as end:
            return cast(T, end.value)


def _verified(solver: Solver, spec: ReplySpec, controller: str) -> Steps[ServedReply]:
    result = yield from _solve(solver, spec, controller)
    best, message = wording.best_attempt(result.trace) if result.answer else None, spec.conversation.message
    # A client reads "length" as cut off, which a whole solution is not, even if it took the budget.
    spent = result.trace.stop == OUT_OF_BUDGET.reason or not _room(solver, spec, result.tokens)
    served = ServedReply("", result.tokens, spent and not (best and best.finish == "stop"), result)
    if result.answer is not None:
        served = replace(served, thought=_thought_in(best.text) if best else "")
        served = yield from _stated(solver, spec, served, wording.working_of(best), result.answer)
    elif not (result.abstained or spent or solver.config.task.name) and answer_kind(message) == "text":
        # The wording made it look like a problem, but the attempts show that it has no short answer.
        return (yield from _own_reply(solver, spec, result.tokens))
    else:
        text = "I am not confident enough to answer." if result.abstained else "I found no answer."
        served = replace(served, text=wording.cut_at(text, spec.stop), refused=spec.schema is not None)
    if spec.stored:
        try:
            solver.learn([result])
        except Exception as error:  # such as a full disk, which must not cost the client its answer
            log.error("an answer was given but not stored: %s", error)
    return served


def _solve(solver: Solver, spec: ReplySpec, controller: str) -> Steps[Result]:
    """The loop works on the last message, and every prompt shows the earlier turns just before it."""
    problem, earlier = spec.conversation.problem(), spec.conversation.prompt().turns
    start = spec.conversation.message.strip().partition("\n")[0]  # the options below it may be moved round

    def with_turns(request: Request) -> Request:
        own = request.prompt.turns  # a strategy's examples, and then any turns about an attempt
        at = next((at for at, (asked, _) in enumerate(own) if start in asked), len(own))
        return replace(request, prompt=replace(request.prompt, turns=(*own[:at], *earlier, *own[at:])))

    def ask(requests: Sequence[Request]) -> Steps[Sequence[Response]]:
        return (yield [*map(with_turns, requests)] if requests and earlier else requests)

    seed = secrets.randbits(31) if spec.seed is None and spec.temperature else spec.seed
    result = yield from _through(solver.solve(problem, controller, spec.budget, seed), ask)
    if result.error:
        raise Refusal(503 if result.trace.retry else 400, result.error)
    return replace(result, episode=spec.episode)


def _stated(
    solver: Solver, spec: ReplySpec, served: ServedReply, working: str, answer: str
) -> Steps[ServedReply]:
    """The answer in the client's form. The model is asked to word it only where that form is not known."""
    form = spec.form
    if isinstance(form, wording.AnswerLine):
        return replace(served, text=wording.worded(working, answer, form, spec.stop))
    if isinstance(form, wording.JsonForm) and (text := form.write(working, answer)):
        return replace(served, text=text)
    if spec.schema is not None:
        return replace(served, text=f"The answer is {answer}, which does not fit the schema.", refused=True)
    if _room(solver, spec, served.tokens):
        note = (
            f"The answer has been worked out and checked: {answer}. Give it in the format that is asked for."
        )
        own = yield from _own_reply(solver, replace(spec, temperature=0.0), served.tokens, note)
        if not own.cut_off and wording.states(own.text, answer):
            return replace(served, text=own.text, tokens=own.tokens)
        served = replace(served, tokens=own.tokens)
    return replace(served, text=wording.worded(working, answer, wording.USUAL, spec.stop))


def _own_reply(
    solver: Solver, spec: ReplySpec, spent: Tokens, note: str = "", is_bare: bool = False
) -> Steps[ServedReply]:
    """The model's own words, sampled as its publisher advises where the client does not say."""
    toolbox, abilities = spec.toolbox, solver.backend.abilities
    prompt = spec.conversation.prompt(note, toolbox.note() if toolbox else "", _json_note(spec))
    # A thinking part comes first in a reply, so nothing may be put before it.
    start = toolbox.opening() if toolbox and abilities.continues and not abilities.thinks else ""
    request = Request(
        replace(prompt, opening=prompt.opening + start, think=spec.effort != "none"),
        _room(solver, spec, spent),
        (abilities.sampling.temperature or 0.0) if spec.temperature is None else spec.temperature,
        spec.top_p or abilities.sampling.top_p,
        secrets.randbits(31) if spec.seed is None else spec.seed % 2**31,
        spec.stop,
        reasoning=spec.level,
        top_k=abilities.sampling.top_k,
        usual_sampling=spec.temperature is spec.top_p is abilities.sampling.temperature is None,
    )
    try:
        said = yield from ask_once(request) if is_bare else plain_reply(request, abilities)
    except BackendError as error:
        raise Refusal(503 if error.passing else 400, str(error)) from None
    words = visible(said.text) if request.prompt.opening else visible(said.text).lstrip()
    served = ServedReply(words, spent + said.usage, said.finish != "stop", thought=_thought_in(said.text))
    text, calls = toolbox.read(start + words) if toolbox else ("", ())
    if calls:
        return replace(served, text=text, calls=calls, cut_off=False)
    if spec.schema is not None and not served.cut_off:  # models wrap their JSON in words and fences
        text = next((served.text[start:end] for _, start, end in objects_in(served.text)), served.text)
        return replace(served, text=text)
    return served


def _thought_in(text: str) -> str:
    """Backends mark every family's thought with the same tags."""
    thought = text.lstrip().partition(END_THINK)[0]
    return thought.removeprefix(THINK).strip() if thought.startswith(THINK) or END_THINK in text else ""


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
