"""`mgv solve`."""

import json
import sys
from dataclasses import asdict, replace
from typing import Annotated, Any

from typer import Argument, Option

from mgv_llm.apps.chat import is_open_ended
from mgv_llm.apps.cli import shared_flags
from mgv_llm.apps.cli.narration import LiveSteps, Narrator
from mgv_llm.apps.cli.shared_flags import Setup, with_groups
from mgv_llm.apps.cli.terminal import plain
from mgv_llm.core.protocol.requests import Prompt, Reply, Request
from mgv_llm.core.records.problem import MAX_QUESTION_CHARS, Problem, fault_of
from mgv_llm.errors import MGVError
from mgv_llm.generate.plain_reply import plain_reply, usual_limit


@with_groups
def solve(
    text: Annotated[str, Argument(help="The problem, or - to read it from standard input.")],
    *,
    as_json: shared_flags.AsJson = False,
    verbose: Annotated[
        bool, Option("--verbose", help="Show whole attempts, and the raw values behind each decision.")
    ] = False,
    controller: Annotated[str, Option(help=shared_flags.CONTROLLER_HELP, show_default=False)] = "mgv",
    no_learn: shared_flags.NoLearn = False,
    max_risk: shared_flags.MaxRisk = None,
    setup: Setup,
) -> None:
    """Solve one problem, and show what was monitored, chosen and checked.

    A message with no short answer to check, such as a request for a poem, gets the model's own reply.
    """
    if text == "-":
        if len(data := sys.stdin.buffer.read(4 * MAX_QUESTION_CHARS + 1)) > 4 * MAX_QUESTION_CHARS:
            raise MGVError(f"the question is longer than the limit of {MAX_QUESTION_CHARS:,} characters")
        text = data.decode("utf-8-sig", "surrogateescape").replace("\r\n", "\n").strip()
    problem = Problem(text, id=0)
    if fault := fault_of(problem):
        raise MGVError(fault)
    config, live = setup.settings(), LiveSteps(verbose)
    live.say("Loading the model...")  # not a spinner, which would fight with a download's progress bars
    solver = setup.agent(config, controller=controller, learn=not no_learn, max_risk=max_risk).solver
    solver.options = replace(solver.options, watch=live.watch)
    on_screen = live.shown and sys.stdout.isatty()
    narrator = live.narrator if on_screen else Narrator(verbose)
    if not config.task.name and is_open_ended(text):
        with live.working("Replying"):
            request = Request(Prompt(text), usual_limit(solver.backend.abilities, solver.config))
            reply = solver.scheduler.run(plain_reply(request, solver.backend.abilities))
        row, told = _unverified_row(problem, reply, solver.backend.name), narrator.unverified(reply)
    else:
        with live.working("Monitoring"):
            ((_, result),) = solver.stream([problem], controller)  # a promised match concerns whole files
        if result.error:
            raise MGVError(result.error)
        # Where the steps are on the screen already, only the outcome is left to tell.
        outcome = f"{narrator.ending(result)}\n\n{narrator.verdict(result)}"
        row, told = result.to_dict(), outcome if on_screen else narrator.whole(result)
    live.say("")
    print(json.dumps(row) if as_json else plain(told))


def _unverified_row(problem: Problem, reply: Reply, model: str) -> dict[str, Any]:
    """The keys of a result, null wherever the loop would have had its say, and the reply."""
    unknown = ("answer", "confidence", "correct", "difficulty", "strategy", "gold", "controller", "episode")
    why = "The message has no short answer that can be checked."
    return {
        "id": problem.id,
        "question": problem.question,
        "reply": reply.text.strip(),
        **dict.fromkeys(unknown),
        "calibrated": False,
        "abstained": False,
        "attempts": 1,
        "tokens": asdict(reply.usage),
        "model": model,
        "trace": {"cycles": [], "stop": "open_ended", "why": why},
    }
