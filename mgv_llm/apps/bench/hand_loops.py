"""The loops that a user would write, on recorded replies. They read answers as the product does."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from mgv_llm.answers import answers_equal, read_answer, visible
from mgv_llm.apps.bench.recordings import METHODS, Recording
from mgv_llm.backends.replay import OUTPUT, ReplayBackend
from mgv_llm.control.loops.baselines import top_two
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.config.thinking import THINKING
from mgv_llm.core.protocol.requests import Prompt, Tokens
from mgv_llm.core.records.context import cost_of
from mgv_llm.core.records.grading import judge_for

ADAPTIVE = "lead of 2"
_STRATEGIES = {
    RECALL: "direct",
    "program": "python_function",
    "prose": "step_by_step",
    THINKING: "step_by_step",
}
_MOST = 8


class Score(NamedTuple):
    """How one entry did on one problem."""

    problem: int
    right: bool
    tokens: int  # generated
    cost: float
    samples: int
    confidence: float
    difficulty: float = 0.0  # as the Monitor forecast it
    escalated: bool = False


@dataclass(frozen=True, slots=True)
class HandLoop:
    methods: tuple[str, ...]  # taken in turn
    most: int  # attempts
    lead: int  # the votes by which an answer must lead to end it sooner


def hand_loops(recordings: Sequence[Recording]) -> dict[str, HandLoop]:
    """One attempt, a lead of 2 and a vote of 8, with each recorded method and with the methods in turn."""
    recorded = {name: x for name, x in METHODS.items() if any(x in each.pools for each in recordings)}
    ways: dict[str, tuple[str, ...]] = {name: (x,) for name, x in recorded.items() if x != RECALL}
    ways |= {"in turn": ("program", "prose")} if {"program", "prose"} <= ways.keys() else {}
    return {
        **{f"one attempt, {name}": HandLoop((x,), 1, 1) for name, x in recorded.items()},
        **{f"{ADAPTIVE}, {name}": HandLoop(methods, _MOST, 2) for name, methods in ways.items()},
        **{f"vote of 8, {name}": HandLoop(methods, _MOST, _MOST) for name, methods in ways.items()},
    }


def run_by_hand(
    loops: dict[str, HandLoop], recordings: Sequence[Recording], config: Config, seed: object
) -> dict[str, list[Score]]:
    """Each loop's outcome on each problem. Its confidence is the winner's share of the votes."""
    strategies = load_config().strategies
    backend = ReplayBackend({each.problem.question: each.pools for each in recordings}, strategies, seed)
    outcomes: dict[str, list[Score]] = {name: [] for name in loops}
    prompts = {method: strategies[name].prompt for method, name in _STRATEGIES.items()}
    for place, recording in enumerate(recordings):
        problem = recording.problem
        is_right = lru_cache(judge_for(problem.question, problem.gold or "", problem.aliases))
        for name, loop in loops.items():
            backend.cancel()
            votes: dict[str, int] = {}
            spent, count = Tokens(), 0
            for answer, usage in _attempts(backend, problem.question, loop, prompts):
                spent, count = spent + usage, count + 1
                if answer is not None:
                    same = next((other for other in votes if _equal(answer, other)), answer)
                    votes[same] = votes.get(same, 0) + 1
                first, second = top_two(votes.values())
                if count == loop.most or first - second >= loop.lead:
                    break
            winner = max(votes, key=votes.__getitem__, default=None)
            share = 0.0 if winner is None else votes[winner] / count
            cost = cost_of(spent, config.cost)
            outcomes[name].append(Score(place, is_right(winner), spent.generated, cost, count, share))
    return outcomes


def _attempts(
    backend: ReplayBackend, question: str, loop: HandLoop, prompts: dict[str, str]
) -> Iterator[tuple[str | None, Tokens]]:
    for _, method in itertools.product(range(loop.most), loop.methods):
        if reply := backend.draw(question, method, Prompt(prompts[method].replace("{question}", question))):
            yield (
                _read(statement_of(reply.text) if method == "program" else reply.text, question),
                reply.usage,
            )


def statement_of(program: str) -> str:
    """What a recorded program answers, in the words in which the product states a program's result."""
    return f"The answer is {output}" if (output := program.rpartition(OUTPUT)[2]) else ""


@lru_cache(maxsize=64)
def _read(text: str, question: str) -> str | None:
    return read_answer(visible(text).strip(), question).answer


_equal = lru_cache(maxsize=256)(answers_equal)
