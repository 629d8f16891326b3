"""What a loop is told before it starts on a problem: the task, what the store recalls, and how to learn."""

import random
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from mgv_llm.answers import answer_kind, form_in_force, numbers_in
from mgv_llm.control.loops.state import LoopState
from mgv_llm.core.records.context import Context, SharedBudget
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result, with_attempts
from mgv_llm.core.records.task import Recalled, Task, question_key
from mgv_llm.digest import seed_of
from mgv_llm.knowledge.store import Store
from mgv_llm.monitor.question_form import form_of

if TYPE_CHECKING:
    from mgv_llm.control.solving.solver import Solver


def resumed(state: LoopState, result: Result) -> LoopState:
    """Rebuild the loop state in which this result ended, without anything that its gold revealed."""
    trace = with_attempts(result.trace, lambda attempt: replace(attempt, right=None))
    state.monitor.cues.update(trace.cues)
    state.verifier.restore(trace.glance, trace.attempts)
    state.cycles = list(trace.cycles)
    state.context.spent, state.context.spent_on_larger = result.tokens, result.tokens - result.own_tokens
    state.context.endings.update(trace.endings)
    return state


def context_for(
    problem: Problem, controller: str, budget: SharedBudget | None, solver: "Solver", seed: int | None = None
) -> Context:
    """The context in which a problem is solved. It tells whether there is gold, but never the gold."""
    backend, knowledge, config, options = solver.backend, solver.knowledge, solver.config, solver.options
    question, settings = problem.question, config.learning
    key, numbers = question_key(question), tuple(numbers_in(question))
    seed = seed_of(options.seed if seed is None else seed, key)
    chance = random.Random(seed)
    learning = options.trains(controller)
    teaching = learning and problem.gold is not None
    # Extra attempts wait until the store knows which strategies work, or most would be wasted.
    may_run_on = teaching and knowledge.labels >= settings.explore_after and not budget
    runs_on = may_run_on and chance.random() * (knowledge.labels + 1) < settings.explore
    similar = knowledge.recall.similar(key, question, len(numbers))
    retrieved = (each for each in similar if chance.random() < settings.retrieval_probability)  # θ
    recalled = tuple(_fit_to_show(each, knowledge.store) for each in retrieved)
    form = form_in_force(config.task.form, problem.form)
    # The instructions are part of what is asked, and so reach every prompt, reading and check.
    asked = f"{config.task.instructions}\n\n{question}" if config.task.instructions else question
    supply = getattr(backend, "supply", None)  # a recording holds only so many replies
    return Context(
        Task(asked, answer_kind(asked, form), numbers, recalled, form_of(asked, form), form),
        config,
        lambda: knowledge.policy,
        backend.abilities,
        seed,
        options.checks,
        options.signals,
        learning=learning,
        labels_coming=teaching or (learning and knowledge.taught),
        runs_to_limit=runs_on and controller == "mgv",
        shared_budget=budget,
        watch=options.watch,
        supply=partial(supply, question) if callable(supply) else None,
        larger=solver.larger if controller == "mgv" else None,
    )


def _fit_to_show(recalled: Recalled, store: Store) -> Recalled:
    """A stored problem reaches a prompt only as an example, so without those it stays on this machine."""
    if not recalled.memory.examples or store.may_show(recalled.memory.question):
        return recalled
    return replace(recalled, memory=replace(recalled.memory, examples={}))
