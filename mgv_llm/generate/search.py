"""Writing a solution by search: one step at a time, wherever another step is worth most."""

from dataclasses import replace
from statistics import fmean

from mgv_llm.answers.arithmetic import equations_in
from mgv_llm.core.protocol.requests import Reply, Request, Steps
from mgv_llm.core.rational.planning import Route, Tree
from mgv_llm.core.records.policy import Fluency
from mgv_llm.core.records.signals import Signals
from mgv_llm.digest import seed_of
from mgv_llm.errors import OutOfBudget
from mgv_llm.generate.draft import Draft
from mgv_llm.generate.writing import Solution, Writing, continuation

_BRANCHING = 2
_STEP_TOKENS = 64
_SEARCH_TOKENS = 512  # for comparing steps, unless the strategy states a limit
_STEP_SPREAD = 0.4  # of a step's reward, in nats per token
_SLIP = 1.0  # what a wrong equation takes off a step's reward
_TEMPERATURE = 0.8  # for a step's second version, when the round itself is greedy
_LEAST_COST = 0.02  # λ; below this the search compares steps that hardly differ


def search(writing: Writing) -> Steps[Solution]:
    """The best solution found, with the search's own figures."""
    request, fluency = writing.request, writing.fluency
    tree = Tree(_BRANCHING, _STEP_SPREAD)
    drafts: dict[Route, Draft] = {(): Draft()}
    cost = max(writing.context.price * _STEP_TOKENS, _LEAST_COST)
    seen, voc = list[float](), 0.0
    collapsed = False
    # At least a third of the allowance is kept for finishing the best plan.
    limit = request.max_tokens * 2 // 3
    limit = limit if writing.allowance.fixed else min(limit, _SEARCH_TOKENS)
    while (room := limit - writing.usage.generated) > 0 and not collapsed:
        if (expansion := tree.next_expansion(cost)) is None:
            break
        node, voc = expansion
        try:
            reply = yield from writing.ask(_step(request, drafts[node[:-1]], node, room))
        except OutOfBudget:
            break
        if _adds_nothing(drafts[node[:-1]], reply):
            break
        draft = drafts[node[:-1]].plus(reply)
        drafts[node] = draft.plus_text("\n") if reply.stopped_at == "\n" else draft
        # A step that ran out of room may have stopped in the middle of its answer.
        ended = reply.finish == "stop" and (reply.stopped_at != "\n" or writing.shown.read(draft.text).marked)
        tree.reveal(node, _reward(reply, fluency), ended)
        seen += [token.logprob for token in reply.tokens]
        collapsed = bool(request.cut and request.cut.collapsed(seen))
    plan = tree.best_plan()
    if plan in tree.leaves:
        draft = drafts[plan]
    elif collapsed:
        draft = replace(drafts[plan[:-1]], finish="cut")
    else:
        draft = replace(drafts[plan[:-1]], usage=writing.usage, finish="length")
        try:
            draft = draft.plus((yield from writing.ask(_branch(request, draft, plan))))
            if not tree.leaves:
                draft = yield from writing.finish(request, draft)
        except OutOfBudget:
            if not writing.usage.generated:
                raise
    if draft.finish != "stop" and tree.leaves:  # a finished solution beats a better start
        plan = max(sorted(tree.leaves), key=tree.value)
        draft = drafts[plan]
    figures = {
        "search_expansions": len(drafts) - 1.0,
        "search_last_voc": voc,
        "search_value": tree.value(plan),
    }
    return Solution(draft, signals=Signals(others={name: round(x, 4) for name, x in figures.items()}))


def _adds_nothing(parent: Draft, step: Reply) -> bool:
    """One blank line may part two paragraphs. More show that a template drops an opening's last one."""
    if step.text.strip() or (step.finish == "stop" and step.stopped_at != "\n"):
        return False
    return step.stopped_at != "\n" or not parent.text.strip() or parent.text.rstrip(" ").endswith("\n\n")


def _branch(request: Request, parent: Draft, node: Route) -> Request:
    """What follows `parent` through this node. A second child is sampled, or it would repeat the first."""
    temperature = request.temperature or (_TEMPERATURE if node[-1] else 0.0)
    seed = seed_of(request.seed, node) if temperature else 0
    return replace(continuation(request, parent), temperature=temperature, seed=seed)


def _step(request: Request, parent: Draft, node: Route, room: int) -> Request:
    return replace(
        _branch(request, parent, node),
        max_tokens=min(_STEP_TOKENS, room),
        stop=(*request.stop, "\n"),
        cut=None,
    )


def _reward(step: Reply, fluency: Fluency) -> float:
    """How much more fluent than usual the step is, less its slips."""
    lead = fmean(token.logprob for token in step.tokens) - fluency.mean if step.tokens else 0.0
    return lead - _SLIP * sum(not equation.right for equation in equations_in(step.text))
