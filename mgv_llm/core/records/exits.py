"""What ending thoughts early did in a run, judged by the random few that were left to finish."""

from collections.abc import Iterable
from dataclasses import dataclass

from mgv_llm.core.records.result import Attempt


@dataclass(frozen=True, slots=True)
class Exits:
    thoughts: int  # that were probed
    ended: int  # early, with an answer
    given_up: int
    checked: int  # could have been ended with an answer, and were left to finish
    changed: int  # those of them that finished with another answer
    saved: int | None  # generated tokens, estimated; None until a thought has been checked

    def sentence(self) -> str:
        if not self.thoughts:
            return ""
        said = f"The Monitor ended {self.ended:,} of {self.thoughts:,} thoughts early"
        said += f", and gave up {self.given_up:,}." if self.given_up else "."
        if not (self.checked and self.saved is not None):
            unknown = " None was left to finish as a check, so the saving is not known."
            return said + unknown * bool(self.ended)
        return (
            f"{said} That saved about {self.saved:,} tokens, judging by the {self.checked:,} left "
            f"to finish as a check. An exit would have changed the answer of {self.changed:,} of those."
        )


def exits_of(attempts: Iterable[Attempt]) -> Exits:
    thoughts = [each for each in attempts if each.probes]
    # Each with the first probe at which it was, or would have been, ended.
    exits = [
        (x, probe) for x in thoughts if (probe := next((each for each in x.probes if each.verdict), None))
    ]
    ended, checked = (
        [(x, probe) for x, probe in exits if probe.verdict != "gave_up" and x.was_checked == was_checked]
        for was_checked in (False, True)
    )
    saved = None
    if checked:
        growth = sum(each.tokens.generated for each, _ in checked) / sum(probe.at for _, probe in checked)
        saved = int(round(sum(growth * probe.at - each.tokens.generated for each, probe in ended), -2))
    given_up = sum(x.exit == "gave_up" for x in thoughts)
    changed = sum(not probe.held for _, probe in checked)
    return Exits(len(thoughts), len(ended), given_up, len(checked), changed, saved)
