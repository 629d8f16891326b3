"""A backend whose replies a test scripts, and a solver built on it."""

import random
import re

from mgv_llm.backends.larger import LargerModel
from mgv_llm.control.solving.agent_options import AgentOptions
from mgv_llm.control.solving.solver import Solver
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Abilities, Reply, Token, Tokens
from mgv_llm.core.protocol.stops import find_stop
from mgv_llm.core.records.problem import Problem
from mgv_llm.errors import BackendError
from mgv_llm.knowledge.store import Store


class ScriptedBackend:
    """`script(request)` gives the whole reply, opening included, as text, (text, logprob) or an error.

    A word is a token. Limits, stop strings, cuts and openings are honoured as a real engine would.
    """

    capacity = 8

    def __init__(self, script, name="scripted", abilities=None):
        self.script, self.name = script, name
        self.abilities = abilities or Abilities(hidden=False)
        self.requests, self.replies, self._queue = [], [], []

    def alternatives(self, request):
        return ()

    def submit(self, ticket, request):
        self.requests.append(request)
        self._queue.append((ticket, request))

    def poll(self):
        queue, self._queue = self._queue, []
        return [(ticket, self._reply(request)) for ticket, request in queue]

    def cancel(self):
        self._queue = []

    def _reply(self, request):
        said = self.script(request)
        if isinstance(said, BackendError):
            return said
        whole, logprob = said if isinstance(said, tuple) else (said, -0.1)
        opening = request.prompt.opening
        cut = request.cut and request.cut.after(opening)
        pieces, logprobs, finish, stop = [], [], "stop", None
        for word in re.findall(r"\s*\S+|\s+", whole.removeprefix(opening)):
            if len(pieces) >= request.max_tokens:
                finish = "length"
                break
            pieces.append(word)
            logprobs.append(logprob)
            if request.stop and (stop := find_stop(opening, "".join(pieces), request.stop)):
                break
            if cut and cut.fires(pieces, logprobs):
                finish = "cut"
                break
        text = "".join(pieces)
        tokens = tuple(
            Token.from_top(piece, logprob, [logprob, logprob - 3], -2 * logprob) for piece in pieces
        )
        reply = Reply(
            text[: stop[0]] if stop else text,
            finish,
            Tokens(len(pieces), len(request.prompt.as_document().split())),
            tokens if self.abilities.logprobs else (),
            stopped_at=stop and stop[1],
            alternatives=self.alternatives(request) if request.max_tokens == 1 else (),
            scored=(-2.0,) * len(request.score.split()),
        )
        self.replies.append(reply)
        return reply


def is_self_check(request):
    return request.prompt.message.startswith("Is that answer correct?")


def sums(count, start=0):
    """Labelled problems, each with its own numbers."""
    return [
        Problem(
            f"Ana has {n + 3} pens and buys {2 * n + 5} more. How many pens has she now?", str(3 * n + 8), n
        )
        for n in range(start, start + count)
    ]


def adder(skill):
    """A script for `sums`: `skill(request)` is its chance of being right, and it hesitates when wrong."""

    def script(request):
        if is_self_check(request):
            return "Yes"
        if len(numbers := re.findall(r"\d+", request.prompt.message)) < 2:
            return "No mistakes."
        first, second = map(int, numbers[:2])
        chance = random.Random(
            repr((request.prompt.message, request.prompt.system, request.temperature and request.seed))
        )
        right = chance.random() < skill(request)
        sign, value = (
            ("+", first + second) if right else chance.choice([("-", first - second), ("*", first * second)])
        )
        lead = "answer =" if request.prompt.opening.startswith("answer") else "So it is"
        return f"{lead} {first} {sign} {second} = {value}. The answer is {value}.", -0.2 - chance.random() * (
            0.3 if right else 0.7
        )

    return script


def guesser(skill, error=None):
    """A script for `sums` that writes prose, or a program if asked for one, in new words each time.

    It is right with the chance `skill(request)`. Otherwise it is off by `error(request)`, or by 1 to 9.
    """

    def script(request):
        if is_self_check(request):
            return "Yes"
        prompt = request.prompt
        first, second = map(int, re.findall(r"\d+", prompt.message)[:2])
        chance = random.Random(repr((prompt.message, prompt.system, request.temperature and request.seed)))
        off = 0 if chance.random() < skill(request) else error(request) if error else chance.randint(1, 9)
        value, word = first + second + off, f"v{chance.randrange(10**6)}"
        slip = f" + {off}" * bool(off)
        if prompt.opening.startswith("```python\ndef") or "solution()" in prompt.message:
            body = f"    # Add.\n    {word} = {first} + {second}{slip}\n    return {word}"
            return f"```python\ndef solution():\n{body}\n```", -0.5
        if "program" in prompt.system:
            return f"```python\n{word} = {first} + {second}{slip}\nprint({word})\n```", -0.5
        return f"By {word} it comes to that. The answer is {value}.", -0.5

    return script


def unlabelled(problems):
    return [Problem(each.question, id=each.id) for each in problems]


def solver_for(script, config=None, store=":memory:", abilities=None, larger=None, **options):
    """`larger` is the script of the model that the config escalates to."""
    options, config = AgentOptions(**options), load_config(config)
    backend = ScriptedBackend(script, abilities=abilities)
    second = larger and LargerModel(lambda: ScriptedBackend(larger), config)
    return Solver(backend, Store(store, writable=options.learn), config, options, second)


def solve_all(solver, problems, controller="mgv", budget=None):
    problems = [Problem(each) if isinstance(each, str) else each for each in problems]
    return [
        result for _, result in sorted(solver.stream(problems, controller, budget), key=lambda pair: pair[0])
    ]
