"""The README's plot: `mgv bench` with a recording as its model.

python -m benchmarks.recorded.curve DATA
"""

import argparse
import shutil
from pathlib import Path
from unittest import mock

from benchmarks.recorded.measure import configurer
from mgv_llm import benchmark
from mgv_llm.apps.bench import live
from mgv_llm.apps.bench.recordings import read_recordings
from mgv_llm.backends.replay import ReplayBackend

MODEL = "qwen3-8b"
ENTRIES = ("mgv", "vote-lead", "self-consistency", "deer", "dynasor", "fixed-budget")
PICTURE = Path(__file__).parents[2] / "docs" / "images" / "thinking.png"
# The recording holds three thoughts on each problem, and shows whether the model would close each.
_SETTINGS = {"baseline": {"samples": 3, "deer_closes": True}, "monitor": {"reorder_options": False}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("work"))
    given = parser.parse_args()
    recordings = read_recordings(given.data / "recordings" / "thoughts.jsonl.gz")[MODEL]
    config, out = configurer(given.work, MODEL)(_SETTINGS), given.work / "curve"
    model = ReplayBackend({each.problem.question: each.pools for each in recordings}, config.strategies, 0)
    model.name = "Qwen3-8B, replayed"
    # A call that was reused would not draw its reply, and the next call would then get the same one.
    with mock.patch.object(live, "Recorder", lambda backend, *_: backend):
        found = benchmark(
            model, test=[x.problem for x in recordings], entries=ENTRIES, config=config, out=out
        )
    print(found["table"])
    shutil.copy(out / "curve.png", PICTURE)


if __name__ == "__main__":
    main()
