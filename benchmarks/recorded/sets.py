"""The recorded sets: one dataset as one model answered it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mgv_llm.apps.bench.recordings import Recording, read_recordings
from mgv_llm.apps.bench.text_recordings import TextRecording, read_text_recordings

LETTERS = "mmlu-letters"
# The files in which a model has several attempts at a problem.
FILES = (
    "faithful-gsm8k",
    "faithful-svamp-aqua-date",
    "mot-dates-navigate",
    "pot-svamp",
    "theoremqa",
    "bbh",
    "rgym",
)
# BIG-Bench Hard holds some of the same questions as these two, so the three are left out of a fit together.
_PART_OF = {"date": "bbh", "navigate": "bbh"}


@dataclass(frozen=True)
class RecordedSet:
    file: str
    dataset: str
    model: str
    with_text: list[TextRecording]
    answers_only: list[Recording]

    @property
    def name(self) -> str:
        return f"{self.file}/{self.dataset}/{self.model}"

    @property
    def group(self) -> str:
        """What is left out of the priors when this set is reported.

        Only one file has the probabilities of bare answers, so there it is the model and not the dataset.
        """
        return self.model if self.file == LETTERS else _PART_OF.get(self.dataset, self.dataset)


def text_sets(data: Path, files: tuple[str, ...] = FILES) -> Iterator[RecordedSet]:
    for file in files:
        for model, recordings in read_text_recordings(data / "recordings" / f"{file}.jsonl.gz").items():
            datasets = defaultdict(list)
            for each in recordings:
                datasets[str(each.problem.id).partition("/")[0]].append(each)
            yield from (RecordedSet(file, dataset, model, own, []) for dataset, own in datasets.items())


def answer_sets(data: Path) -> Iterator[RecordedSet]:
    for path in sorted((data / "replay").glob("*.jsonl")):
        dataset, _, model = path.stem.rpartition("_")
        yield RecordedSet("replay", dataset, model, [], read_recordings(path))
