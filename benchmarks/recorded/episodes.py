"""Graded episodes in which every method is tried, whatever the earlier attempts showed.

python -m benchmarks.recorded.episodes MODEL DATA --calls FILE records them from a live model, on the rows of
GSM8K that are set aside for tuning. The file keeps answers and signals, and no text.
"""

import argparse
import gzip
import random
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter

from benchmarks.recorded.sets import FIRST_TUNING_ROW, RecordedSet
from mgv_llm.apps.bench.replay import solver_for
from mgv_llm.backends.opening import open_backend
from mgv_llm.backends.recorder import Recorder
from mgv_llm.control.loops.state import LoopState
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.briefing import context_for
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.protocol.scheduler import together
from mgv_llm.core.records.grading import judge_for
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Episode
from mgv_llm.data.datasets import read_problems
from mgv_llm.generate.effort import controls_for
from mgv_llm.knowledge.store import Store

LIVE = Path(__file__).with_name("smollm2-gsm8k.json.gz")
_EPISODES = TypeAdapter(list[Episode])
_STRATEGIES = ("python_function", "step_by_step")
_PROBLEMS, _ATTEMPTS = 300, 6  # of a set, and of a problem


def of_set(recorded: RecordedSet) -> list[Episode]:
    """Episodes of a random part of the set. They hold no problem on which a live figure is reported."""
    recordings = (recorded.rows(tuning=True) if recorded.dataset == "gsm8k" else recorded).recordings
    if recorded.dataset == "mmlu":  # the live questions come from the shorter half
        recordings = sorted(recordings, key=lambda each: len(each.problem.question))[len(recordings) // 2 :]
    else:
        recordings = random.Random(0).sample(recordings, min(len(recordings), _PROBLEMS))
    solver = solver_for(recordings, load_config(), "mgv", 0)
    return _tried(solver, [each.problem for each in recordings], _ATTEMPTS // len(_STRATEGIES))


def live() -> list[Episode]:
    return _EPISODES.validate_json(gzip.decompress(LIVE.read_bytes()))


def _tried(solver: Solver, problems: Sequence[Problem], rounds: int) -> list[Episode]:
    episodes: dict[int, Episode] = {}

    def work(place: int, problem: Problem) -> Steps[None]:
        state = LoopState(
            replace(context_for(problem, "mgv", None, solver), learning=False, labels_coming=False)
        )
        yield from state.assess()
        for name in _STRATEGIES * rounds:
            if not state.context.supply or state.context.supply(state.config.strategies[name]):
                attempts = yield from state.generator.run(
                    name, controls_for(state.context, name, state.attempts)
                )
                yield from state.verifier.judge(attempts)
        episode, is_right = state.verifier.episode, judge_for(problem.question, problem.gold, problem.aliases)
        bare = [
            replace(x, text="", working="", shading=(), right=is_right(x.answer)) for x in episode.attempts
        ]
        episodes[place] = replace(episode, attempts=bare, graded=True)

    solver.scheduler.run(together([work(place, problem) for place, problem in enumerate(problems)]))
    return [episodes[place] for place in sorted(episodes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("data", type=Path)
    parser.add_argument("--calls", type=Path, required=True, help="keeps the model's calls, to resume")
    parser.add_argument("--limit", type=int, default=56)
    arguments, config = parser.parse_args(), load_config()
    backend = Recorder(open_backend(arguments.model, config), arguments.calls, config.model.dtype)
    problems = [*read_problems(str(arguments.data / "gsm8k_test.jsonl"))][FIRST_TUNING_ROW:][
        : arguments.limit
    ]
    episodes = _tried(Solver(backend, Store(":memory:"), config, AgentOptions(learn=False)), problems, 1)
    LIVE.write_bytes(gzip.compress(_EPISODES.dump_json(episodes), mtime=0))


if __name__ == "__main__":
    main()
