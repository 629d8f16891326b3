"""One result told in words, whole or step by step as it is worked out."""

import math
import textwrap
from bisect import bisect
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from mgv_llm.apps.cli.terminal import plain
from mgv_llm.core.protocol.requests import Reply, Tokens
from mgv_llm.core.records.context import Step
from mgv_llm.core.records.result import PASS_MARK, Attempt, Cycle, Feeling, Result
from mgv_llm.monitor.monitor import ROUTINE
from mgv_llm.verify.checks import told_apart

_LONGEST_TEXT = 600
_WIDTH = 100
_BAR, _MOST_BARS = 20, 12  # characters, and lines
# What each check looks at. One that is not here goes by its own name.
_CHECKS = {
    "coherence": "sound working",
    "plausibility": "plausible value",
    "goal_conduciveness": "answers the question",
    "consistency": "agreement with other attempts",
    "self_check": "the model's own check",
}
_ENDINGS = {"stop": "", "length": ", out of room", "cut": ", cut short"}


class Narrator:
    """Each part of a result as text. With `verbose`, the raw values are given too."""

    def __init__(self, verbose: bool = False, width: int = _WIDTH) -> None:
        self._verbose, self._width = verbose, min(max(width, 30), _WIDTH)

    def whole(self, result: Result) -> str:
        """The answer and its confidence, then what was monitored, chosen and checked."""
        cycles = ("\n".join(self._cycle(n, cycle)) for n, cycle in enumerate(result.trace.cycles, 1))
        glance = [self.glanced(result.trace.glance)] if result.trace.glance else []
        return "\n\n".join([self.verdict(result), *glance, *cycles, self.ending(result)])

    def verdict(self, result: Result) -> str:
        answer = "withheld" if result.abstained else result.answer or "none found"
        basis = "calibrated" if result.calibrated else "not calibrated"
        basis += f": {result.trace.lapse}" * bool(result.trace.lapse and not result.calibrated)
        return f"Answer: {answer}\nConfidence: {result.confidence:.0%} ({basis})"

    def ending(self, result: Result) -> str:
        reason = f" ({result.trace.stop.replace('_', ' ')})" * self._verbose
        why = textwrap.fill(f"Stopped{reason}: {result.trace.why}", self._width)
        return f"{why}\n{_tokens(result.tokens)}\nEpisode: {result.episode}"

    def unverified(self, reply: Reply) -> str:
        """The model's own reply, and why it has no confidence."""
        why = (
            "This has no short answer that can be checked, so that is the model's own reply"
            f"{_ENDINGS[reply.finish]}, and no confidence is claimed. To have a question checked anyway, "
            'add "Give a final answer."'
        )
        return f"{reply.text.strip()}\n\n{textwrap.fill(why, self._width)}\n{_tokens(reply.usage)}"

    def glanced(self, glance: Attempt) -> str:
        said = "gives no answer" if glance.answer is None else f"says {glance.answer}"
        return f"At a glance the model {said}. [{glance.tokens.generated} tokens]"

    def monitored(self, felt: Feeling) -> str:
        degree = ("easy", "fairly hard", "hard")[bisect((ROUTINE, 1 - ROUTINE), felt.difficulty)]
        text = f"Looks {degree} (difficulty {felt.difficulty:.0%})."
        # The counters add up to 1 until an attempt adds to them, and mgv acts on them only until then.
        text += f" Feeling of knowing {felt.knowing:.0%}." * (felt.fok_plus + felt.fok_minus < 1.001)
        raw = f" [+{felt.fok_plus:.2f} -{felt.fok_minus:.2f}, {felt.mode}; for flavell: {felt.diagnosis}]"
        return self.line("Monitor", text + raw * self._verbose)

    def chosen(self, why: str) -> str:
        return self.line("Choose", why)

    def generated(self, attempt: Attempt) -> str:
        text = attempt.text.strip("\n") if attempt.form == "code" else " ".join(attempt.text.split())
        if len(text) > _LONGEST_TEXT and not self._verbose:
            text = f"{text[: _LONGEST_TEXT // 2]} [...] {text[-_LONGEST_TEXT // 2 :]}"
        heat = f" at temperature {attempt.controls.temperature:g}" * self._verbose
        ending = ", made to answer" if attempt.signals.closed else _ENDINGS[attempt.finish]
        ending += ", with the options in another order" * bool(attempt.rotation)
        said = self.line("Generate", f"{text} [{attempt.tokens.generated} tokens{heat}{ending}]")
        return "\n".join([said, self._thought(attempt)]) if attempt.probes else said

    def _thought(self, attempt: Attempt) -> str:
        """The feeling of knowing along a thought, a bar for each probe, and why the thought stopped."""
        probes, indent = attempt.probes, " " * 12
        step = 1 if self._verbose else math.ceil(len(probes) / _MOST_BARS)
        bars = [
            f"{indent}{each.at:>6,} {'█' * round(each.knowing * _BAR):·<{_BAR}} {each.knowing:6.1%}"
            + f" -{each.against:.0%}" * self._verbose
            + f"  {textwrap.shorten(each.answer or 'no answer', 40, placeholder='...')}"
            for each in probes[::-step][::-1]
        ]
        title = self.line("Monitor", "The feeling of knowing, by tokens of thought:")
        return "\n".join([title, *bars, self.line("", _why_thought_ended(attempt))])

    def verified(self, attempt: Attempt) -> str:
        said = ["No answer." if attempt.answer is None else f"Answer {attempt.answer}."]
        for heading, passed in (("Passed", True), ("Failed", False)):
            names = [
                f"{name} {score:.2f}" if self._verbose else _CHECKS.get(name, name.replace("_", " "))
                for name, score in (attempt.checks if self._verbose else told_apart(attempt)).items()
                if (score >= PASS_MARK) == passed
            ]
            said += [f"{heading}: {', '.join(names)}."] if names else []
        return self.line("Verify", " ".join(said))

    def standing(self, cycle: Cycle) -> Iterator[str]:
        """Where a cycle leaves things."""
        if cycle.answer is not None:
            bar = cycle.quantities.get("threshold")
            needed = f"; the threshold is {bar:.0%}" if isinstance(bar, float) else ""
            yield self.line("Leading", f"{cycle.answer}, at {cycle.confidence:.0%} confidence{needed}")
        if self._verbose and cycle.quantities:
            values = cycle.quantities.items()
            yield self.line(
                "Values", ", ".join(f"{n} {v if isinstance(v, str) else f'{v:.3g}'}" for n, v in values)
            )

    def line(self, label: str, text: str) -> str:
        """The text in a column beside its label, with its own line breaks kept."""
        rows = [row for each in text.splitlines() for row in textwrap.wrap(each, self._width - 12)]
        return f"  {label:<10}" + f"\n{' ' * 12}".join(rows)

    def _cycle(self, number: int, cycle: Cycle) -> Iterator[str]:
        yield f"Cycle {number}"
        if cycle.feeling:
            yield self.monitored(cycle.feeling)
        yield self.chosen(cycle.why)
        for attempt in cycle.attempts:
            yield self.generated(attempt)
            yield self.verified(attempt)
        yield from self.standing(cycle)


def _why_thought_ended(attempt: Attempt) -> str:
    last = attempt.probes[-1]
    match attempt.exit:
        case "sure":
            return f"Ended here, since that reached the threshold of {last.threshold:.1%}."
        case "confirms":
            return "Ended here, since it bears out an earlier thought."
        case "gave_up":
            return f"Given up here, since the feeling against knowing reached {last.against:.0%}."
    if first := next((each for each in attempt.probes if each.verdict), None):
        return f"It could have ended at {first.at:,} tokens, and was left to finish as a random check."
    return f"It ran to its end without reaching the threshold of {last.threshold:.1%}."


def _tokens(tokens: Tokens) -> str:
    return f"Tokens: {tokens.generated} generated, {tokens.prompt} prompt ({tokens.prompt_cached} cached)"


class LiveSteps:
    """Writes to standard error, and only if that is a terminal: finished steps, above the one under way."""

    def __init__(self, verbose: bool) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.shown = self._console.is_terminal
        self.narrator = Narrator(verbose, self._console.width)
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        self._progress = Progress(
            *columns, console=self._console, transient=True, disable=not self.shown, redirect_stdout=False
        )
        self._task = self._progress.add_task("", start=False)
        self._cycles, self._in_cycle = 0, False

    def say(self, text: str) -> None:
        if self.shown:
            self._console.print(plain(text))

    @contextmanager
    def working(self, doing: str) -> Iterator[None]:
        self._progress.reset(self._task, description=doing)
        with self._progress:
            yield

    def watch(self, step: Step) -> None:
        if isinstance(step, Attempt) and step.signals.glance:
            self._show("Monitoring", f"\n{self.narrator.glanced(step)}")
            return
        if not self._in_cycle:
            self._cycles += 1
            self.say(f"\nCycle {self._cycles}")
        self._in_cycle = not isinstance(step, Cycle)
        match step:
            case Feeling() as feeling:
                self._show("Choosing a strategy", self.narrator.monitored(feeling))
            case strategy, controls:
                times = f", {controls.samples} times" * (controls.samples > 1)
                self._show("Generating", self.narrator.chosen(f"{strategy.replace('_', ' ')}{times}"))
            case Attempt() as attempt:
                self._show("Verifying", self.narrator.generated(attempt))
            case Cycle() as cycle:
                self._show(
                    "Monitoring", *map(self.narrator.verified, cycle.attempts), *self.narrator.standing(cycle)
                )

    def _show(self, doing_next: str, *lines: str) -> None:
        self._progress.update(self._task, description=doing_next)
        for line in lines:
            self.say(line)
