"""What a second opinion is worth, by how it is related to the first.

    python benchmarks/agreement.py gsm8k_test.jsonl --model MODEL > benchmarks/results/agreement.json

Calls are recorded in --calls, so a run resumes.
"""

import argparse
import json
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from mgv_llm.answers import answers_equal, extract_answer
from mgv_llm.backends.opening import open_backend
from mgv_llm.backends.protocol.requests import Steps
from mgv_llm.backends.recorder import Recorder
from mgv_llm.config import load_config
from mgv_llm.control.loops import CONTROLLERS
from mgv_llm.control.loops.mind import Ending, Mind
from mgv_llm.control.solving.options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.data.datasets import read_problems
from mgv_llm.knowledge.store import Store
from mgv_llm.records.problem import Problem
from mgv_llm.records.result import Controls

SAMPLE = Controls(0.7)
WAYS = {
    "prose": ("step_by_step", Controls()),
    "prose, sampled again": ("step_by_step", SAMPLE),
    "prose from another prompt": ("calculator", Controls()),
    "program": ("python_function", Controls()),
    "program, sampled again": ("python_function", SAMPLE),
    "program from another prompt": ("python_examples", Controls()),
}
ENDING = "prose with its second half regenerated"
PAIRS = [
    ("prose", ENDING),
    ("prose", "prose, sampled again"),
    ("program", "program, sampled again"),
    ("prose", "prose from another prompt"),
    ("program", "program from another prompt"),
    ("prose", "program"),
    ("prose", "program from another prompt"),
]
Opinion = tuple[str | None, int]  # an answer, and its tokens
opinions: dict[str, dict[str, Opinion]] = defaultdict(dict)


def every_way(mind: Mind) -> Steps[Ending]:
    question = mind.context.task.question
    for way, (strategy, controls) in WAYS.items():
        (attempt,) = yield from mind.generator.run(strategy, controls)
        opinions[question][way] = attempt.answer, attempt.tokens.generated
        if way == "prose":
            half = attempt.text[: sum(size for size, _ in attempt.shading[: attempt.tokens.generated // 2])]
            first = mind.generator.request(strategy)
            again = replace(first, prompt=replace(first.prompt, opening=half), temperature=SAMPLE.temperature)
            reply = yield from mind.context.ask(replace(again, seed=1, max_tokens=384))
            opinions[question][ENDING] = extract_answer(half + reply.text, question), reply.usage.generated
    return Ending("attempts", "Every way was tried.")


def worth(problems: list[Problem], first: str, second: str) -> dict[str, object]:
    agreed, both_wrong = [], []
    for problem in problems:
        (one, _), (other, _) = opinions[problem.question][first], opinions[problem.question][second]
        if one is not None and other is not None:
            same, right = (
                answers_equal(one, other),
                [answers_equal(each, problem.gold) for each in (one, other)],
            )
            agreed += [right[0]] * same
            both_wrong += [same] * (not any(right))
    return {
        "first": first,
        "second": second,
        "tokens": fmean(opinions[problem.question][second][1] for problem in problems),
        "right_when_agreed": (sum(agreed), len(agreed)),
        "same_when_both_wrong": (sum(both_wrong), len(both_wrong)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("--model", required=True)
    parser.add_argument("--dtype", default="auto")
    parser.add_argument("--skip", type=int, default=1000)
    parser.add_argument("--limit", type=int, default=128)
    parser.add_argument("--calls", type=Path, default=Path("calls.db"))
    given = parser.parse_args()
    problems = list(read_problems(given.data))[given.skip :][: given.limit]
    config = load_config({"model": {"dtype": given.dtype}})
    backend = Recorder(open_backend(given.model, config), given.calls, config.model.dtype)
    CONTROLLERS["every-way"] = every_way
    for _, result in Solver(backend, Store(":memory:"), config, AgentOptions(learn=False)).stream(
        problems, "every-way"
    ):
        if result.error:
            raise SystemExit(result.error)
    print(json.dumps({"problems": len(problems), "pairs": [worth(problems, *pair) for pair in PAIRS]}))


if __name__ == "__main__":
    main()
