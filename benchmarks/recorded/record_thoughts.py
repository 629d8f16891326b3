"""Records whole thoughts on GSM8K, with a probe at every pause.

    python -m benchmarks.recorded.record_thoughts MODEL GSM8K_FILE OUT --rows 1000:1008 0:24

The output is a recording for `mgv replay`, with numbers and answers but no text of the dataset. Running it
again resumes. A pause does not change a thought, so each is also a fair sample of one whole thought.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from benchmarks.int8_backend import open_model
from mgv_llm.control.loops.state import LoopState
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.briefing import context_for
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.protocol.requests import Steps
from mgv_llm.core.protocol.scheduler import together
from mgv_llm.core.records.grading import judge_for
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Controls, Exit, Probe
from mgv_llm.data.datasets import read_problems
from mgv_llm.generate.effort import baseline_temperature
from mgv_llm.generate.probing import Pause
from mgv_llm.knowledge.store import Store
from mgv_llm.monitor.thought import stretch

_LONGEST = {"generation": {"thinking_tokens": 4096}}


class _Noting:
    """Probes a thought where the Monitor would, and never ends it."""

    def __init__(self, config: Config) -> None:
        self._config, self.probes, self.notes = config, list[Probe](), list[dict[str, Any]]()

    def stretch(self, at: int) -> int:
        return stretch(at, self._config)

    def read(self, pause: Pause) -> Steps[Exit | None]:
        forced = yield from pause.probe()
        self.notes.append(
            {
                "at": pause.at,
                "answer": forced.answer,
                "answer_tokens": forced.spent,
                "logprobs": [round(each.logprob, 7) for each in forced.tokens],
                "entropies": [round(each.entropy, 7) for each in forced.tokens],
                "thought_entropy": pause.entropy,
            }
        )
        return None


def record(solver: Solver, problem: Problem, row: int, out: Path) -> Steps[None]:
    state = LoopState(context_for(problem, "single", None, solver))
    watch, controls = _Noting(solver.config), Controls(baseline_temperature(state.context))
    (attempt,) = yield from state.generator.run("step_by_step", controls, watch=lambda: watch)
    is_right = judge_for(problem.question, problem.gold or "")
    thought = {
        "model": solver.backend.name.partition("@")[0],
        "method": "thought",
        "answer": attempt.answer,
        "correct": is_right(attempt.answer),
        "tokens": attempt.tokens.generated - sum(each["answer_tokens"] for each in watch.notes),
        "finished": not attempt.signals.closed,
        "probes": [each | {"correct": is_right(each["answer"])} for each in watch.notes],
    }
    with out.open("a") as file:
        print(json.dumps({"id": f"gsm8k/{row}", "gold": problem.gold, "attempts": [thought]}), file=file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("problems")
    parser.add_argument("out", type=Path)
    parser.add_argument("--rows", nargs="+", required=True, help="ranges of rows, counted from 0")
    arguments, config = parser.parse_args(), load_config(_LONGEST)
    arguments.out.touch()
    done = {json.loads(line)["id"] for line in arguments.out.read_text().splitlines()}
    rows = [row for span in arguments.rows for row in range(*map(int, span.split(":")))]
    problems = [*read_problems(arguments.problems)]
    solver = Solver(open_model(arguments.model, config), Store(":memory:"), config, AgentOptions(learn=False))
    jobs = [record(solver, problems[x], x, arguments.out) for x in rows if f"gsm8k/{x}" not in done]
    solver.scheduler.run(together(jobs))


if __name__ == "__main__":
    main()
