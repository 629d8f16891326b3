"""The recorded sets: one dataset as one model answered it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mgv_llm.apps.bench.recordings import UNNAMED, Recording, read_recordings

LETTERS, THOUGHTS = "mmlu-letters", "thoughts"
# The files in which a model that does not think has several attempts at a problem.
FILES = (
    "faithful-gsm8k",
    "faithful-svamp-aqua-date",
    "mot-dates-navigate",
    "pot-svamp",
    "theoremqa",
    "bbh",
    "rgym",
)
# Each of these is one set for each model, and is reported with priors that were fitted without the model.
BY_MODEL = (THOUGHTS, "hybrid", "glance-reasoned", "base-model", LETTERS)
FIRST_TUNING_ROW = 1000  # of GSM8K's test split
_OWN = Path(__file__).with_name("smollm3-gsm8k.jsonl.gz")
# BIG-Bench Hard holds some of the same questions as these two, so the three are left out of a fit together.
_PART_OF = {"date": "bbh", "navigate": "bbh"}


@dataclass(frozen=True)
class RecordedSet:
    file: str
    dataset: str
    model: str
    recordings: list[Recording]

    @property
    def name(self) -> str:
        return f"{self.file}/{self.dataset}/{self.model}"

    @property
    def group(self) -> str:
        """What is left out of the priors when this set is reported."""
        return self.model if self.file in BY_MODEL else _PART_OF.get(self.dataset, self.dataset)

    def rows(self, tuning: bool) -> "RecordedSet":
        """Of GSM8K, the rows that are set aside for tuning, or the others."""
        places = (int(str(each.problem.id).partition("/")[2]) for each in self.recordings)
        kept = (
            x for x, at in zip(self.recordings, places, strict=True) if (at >= FIRST_TUNING_ROW) == tuning
        )
        return replace(self, recordings=[*kept])


def text_sets(data: Path, files: tuple[str, ...] = FILES) -> Iterator[RecordedSet]:
    for file in files:
        for model, recordings in read_recordings(data / "recordings" / f"{file}.jsonl.gz").items():
            datasets = defaultdict(list)
            for each in recordings:
                datasets["math" if file == THOUGHTS else str(each.problem.id).partition("/")[0]].append(each)
            yield from (RecordedSet(file, dataset, model, own) for dataset, own in datasets.items())


def answer_sets(data: Path) -> Iterator[RecordedSet]:
    for path in sorted((data / "replay").glob("*.jsonl")):
        dataset, _, model = path.stem.rpartition("_")
        yield RecordedSet("replay", dataset, model, read_recordings(path)[UNNAMED])


def own_thoughts() -> RecordedSet:
    """What record_thoughts.py made of SmolLM3. It alone has the entropies of probes and thoughts."""
    ((model, recordings),) = read_recordings(_OWN).items()
    return RecordedSet(THOUGHTS, "gsm8k", model, recordings)
