"""Word problems, and a script that answers them at the length and in the manner of a small chat model."""

import random
import re
import time
from collections import defaultdict
from functools import lru_cache

from mgv_llm.core.protocol.stops import find_stop
from mgv_llm.extend import Abilities, Reply, Request, Token, Tokens

NAMES = ["Ana", "Bo", "Chidi", "Dara", "Emil", "Farah", "Gus", "Hana", "Ivo", "Jun", "Kemi", "Lars"]
THINGS = ["pens", "cups", "hats", "stamps", "shells", "books", "coins", "plums", "nails", "tiles", "cards"]
PLACES = ["market", "harbour", "school fair", "workshop", "museum shop", "station", "farm", "library"]
DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday"]
EVENTS = {
    "+": "On {day} a friend from the {place} brings {number} more.",
    "-": "On {day} a visitor to the {place} buys {number} of them.",
    "*": "On {day} a delivery from the {place} makes the stock {number} times as large.",
}
SIGNS = {"brings": "+", "buys": "-", "stock": "*"}
REASONS = [
    "The problem says what happens next, so we start from the {held} that were there and apply the change.",
    "We know from the previous step that there are {held} in stock, and this has to be brought up to date.",
    "Before this day the count stands at {held}. To find the new count, we use the next fact that is given.",
]
CLOSINGS = [
    "Therefore, the answer is \\(\\boxed{{{}}}\\).",
    "So that is how many are left. The answer is {}.",
]
_PIECE = re.compile(r" ?[A-Za-z]+|\s+|.")  # each digit and sign is a token, as in many vocabularies
Step = tuple[int, str, int, int]  # held, sign, number, result


def problems(count: int, seed: int) -> list[dict[str, str]]:
    """Each takes three to five steps."""
    chance, made = random.Random(seed), []
    for _ in range(count):
        name, thing, held = chance.choice(NAMES), chance.choice(THINGS), chance.randint(300, 999)
        story = [f"{name} keeps a stall at the {chance.choice(PLACES)}, and starts with {held} {thing}."]
        for day in DAYS[: chance.randint(3, 5)]:
            sign = chance.choice("++--*")
            number = chance.randint(2, 4) if sign == "*" else chance.randint(5, 59)
            story.append(EVENTS[sign].format(day=day, place=chance.choice(PLACES), number=number))
            held = _applied(held, sign, number)
        question = f"{' '.join(story)} How many {thing} does {name} have at the end of the week?"
        made.append({"question": question, "gold": str(held)})
    return made


class ScriptedModel:
    """A backend that takes one poll for each token, so that replies end at different times as in an engine.

    It keeps count of its own time, for a benchmark to leave out.
    """

    name, capacity, abilities = "scripted", 64, Abilities(hidden=False)

    def __init__(self) -> None:
        self.seconds = self.cpu_seconds = 0.0
        self._step = 0
        self._waiting: list[tuple[int, Request]] = []
        self._due: dict[int, list[tuple[int, Reply]]] = defaultdict(list)
        self._running = 0

    def submit(self, ticket: int, request: Request) -> None:
        self._waiting.append((ticket, request))

    def poll(self) -> list[tuple[int, Reply]]:
        began, cpu = time.perf_counter(), time.thread_time()
        while self._waiting and self._running < self.capacity:
            ticket, request = self._waiting.pop(0)
            reply = _reply(request)
            self._due[self._step + reply.usage.generated].append((ticket, reply))
            self._running += 1
        finished = self._due.pop(self._step, [])
        self._step, self._running = self._step + 1, self._running - len(finished)
        self.seconds += time.perf_counter() - began
        self.cpu_seconds += time.thread_time() - cpu
        return finished

    def cancel(self) -> None:
        self._waiting, self._running = [], 0
        self._due.clear()


def _reply(request: Request) -> Reply:
    prompt = request.prompt
    chance = random.Random(repr((prompt, request.temperature and request.seed)))
    read = len(prompt.as_document()) // 4
    if prompt.message.startswith("Is that answer correct?"):
        yes = -chance.uniform(0.1, 1.0)
        return Reply("Yes", "length", Tokens(1, read), alternatives=(("Yes", yes), ("No", -1.2)))
    text = _continued(_solution(request), prompt.opening)
    stop = find_stop(prompt.opening, text, request.stop)
    pieces = _PIECE.findall(text[: stop[0] + len(stop[1])] if stop else text)
    finish = "stop"
    if len(pieces) > request.max_tokens:
        pieces, finish, stop = pieces[: request.max_tokens], "length", None
    doubts = chance.choices((1, 2, 5, 20, 60, 150), (8, 4, 3, 2, 2, 1), k=len(pieces))
    return Reply(
        text[: stop[0]] if stop else "".join(pieces),
        finish,
        Tokens(len(pieces), read),
        tuple(map(_token, pieces, doubts)),
        stopped_at=stop and stop[1],
        scored=(-chance.uniform(2, 3),) * len(request.score.split()),
    )


def _solution(request: Request) -> str:
    """The whole reply, in the form that the prompt asks for."""
    prompt = request.prompt
    chance = random.Random(repr((prompt.message, prompt.system, request.temperature and request.seed)))
    # A follow-up, such as a request to mend a program, holds no question. The last one that was asked counts.
    steps = _steps("".join(prompt.as_document().rpartition("starts with")[1:]), chance)
    answer = steps[-1][3]
    if prompt.opening.startswith("```"):
        name = chance.choice(["stock", "count", "total", "left"]) + chance.choice(["", "_now", "_so_far"])
        lines = [f"{name} = {steps[0][0]}"]
        for day, (_, sign, number, _) in zip(DAYS, steps, strict=False):
            lines += [f"on_{day.lower()} = {number}", f"{name} = {name} {sign} on_{day.lower()}"]
        if "def " in prompt.opening:
            start = ["```python\ndef solution():", "# Follow the stock from day to day."]
            return "\n    ".join([*start, *lines, f"return {name}\n```"])
        return "\n".join(["```python", *lines, f"print({name})", "```"])
    if prompt.opening.startswith("answer ="):
        return f"answer = {'(' * len(steps)}{steps[0][0]}" + "".join(f" {s} {n})" for _, s, n, _ in steps)
    if "final answer alone" in prompt.message:
        return f"The answer is {answer + chance.choice((0, 0, 1, 10, -7))}."
    lines = ["To find how many there are at the end of the week, let us go through the days one at a time.\n"]
    for place, (held, sign, number, result) in enumerate(steps):
        times = sign.replace("*", "\\times")
        lines += [
            f"{place + 1}. **Work out the stock after {DAYS[place]}:**",
            f"   {chance.choice(REASONS).format(held=held)}",
            f"   \\[\n   \\text{{New stock}} = {held} {times} {number} = {result}\n   \\]\n"
            if not prompt.turns  # with worked examples to follow, it writes as they do
            else f"   That makes {held} {sign} {number} = {result} in all.",
        ]
    return "\n".join([*lines, chance.choice(CLOSINGS).format(answer)])


def _steps(message: str, chance: random.Random) -> list[Step]:
    """About half of all solutions misread a step, and more of them on the harder problems."""
    first = re.search(r"starts with (\d+)", message)
    held, steps = int(first[1]) if first else 0, []
    events = re.findall(r"(brings|buys|stock) (\d+)", message)
    hardness = random.Random(repr(events)).uniform(0.0, 0.35)
    for verb, number in events:
        sign = SIGNS[verb]
        if chance.random() < hardness:
            sign = chance.choice([other for other in EVENTS if other != sign])
        steps.append((held, sign, int(number), held := _applied(held, sign, int(number))))
    return steps


def _continued(whole: str, opening: str) -> str:
    """What follows the opening. If that came from another sample, this one joins it at the same place."""
    if whole.startswith(opening):
        return whole[len(opening) :]
    rest = whole.split("\n", opening.count("\n") + (not opening.endswith("\n")))[-1]
    return "\n" * (not opening.endswith("\n")) + rest


def _applied(held: int, sign: str, number: int) -> int:
    return held + number if sign == "+" else held - number if sign == "-" else held * number


@lru_cache(maxsize=4096)
def _token(text: str, doubt: int) -> Token:
    logprob = -doubt / 100
    return Token.from_top(text, logprob, [logprob, -1 - 30 / (doubt + 5)], -2 * logprob)
