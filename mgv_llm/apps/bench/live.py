"""A benchmark on a live model: as a first run with no labels, or after learning on a labelled split."""

import json
import logging
import re
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mgv_llm.agent import MGV, backend_for
from mgv_llm.apps.bench import plots, tables
from mgv_llm.apps.bench.metrics import Point, Runs, figures, signal_areas, versus
from mgv_llm.apps.bench.plan import BEST, DEFAULT_ENTRIES, NO_THINKING, Entry, entries_named
from mgv_llm.backends.larger import LargerModel, larger_model
from mgv_llm.backends.opening import open_backend
from mgv_llm.backends.recorder import Recorder
from mgv_llm.control.loops import BASELINES, check_controller
from mgv_llm.control.solving.conclusion import share_of
from mgv_llm.core.config import Config, ConfigSource, load_config
from mgv_llm.core.files import appending, replacing
from mgv_llm.core.protocol.requests import Abilities, Backend, Tokens
from mgv_llm.core.records.grading import labelled
from mgv_llm.core.records.problem import Problem
from mgv_llm.core.records.result import Result
from mgv_llm.core.records.task import question_key
from mgv_llm.data.datasets.given import given_problems
from mgv_llm.data.runs.cost import cost_of, money
from mgv_llm.data.runs.results_file import read_results, row_text
from mgv_llm.digest import digest
from mgv_llm.errors import MGVError

log = logging.getLogger(__name__)
LARGER_ALONE = "the larger model, one attempt"  # the name of an entry
_ALONE = Entry(controller="single", store="empty")
MOST_SEEDS = 100
_RACE = 64  # problems
_USUAL_ATTEMPTS = {"single": 1, "generate-verify": 2, "self-refine": 3, "vote-lead": 3}
_USUAL_ATTEMPTS |= dict.fromkeys(("deer", "dynasor", "fixed-budget"), 2)  # with the points of their curves
_USUAL_REPLY, _USUAL_PROMPT = 200, 60  # tokens, apart from a thought and from the question


def benchmark(
    model: Any,
    tokenizer: Any = None,
    *,
    test: Any,
    learn: Any = None,
    entries: Sequence[str] = DEFAULT_ENTRIES,
    seeds: int = 1,
    limit: int | None = None,
    curves: bool = True,
    out: str | Path = "bench",
    config: ConfigSource = None,
) -> dict[str, Any]:
    """Run `mgv bench` and return the summary, whose "table" is Markdown.

    `model` is a name, or a loaded model as `MGV` takes it. `test` and `learn` are problems with gold, in any
    form that `solve_many` takes.
    """
    settings = load_config(config)

    def problems(given: Any) -> list[Problem]:
        task = settings.task
        reading = {"form": task.form, "instructions": task.instructions, "template": task.template}
        return [] if given is None else list(given_problems(given, **reading))  # type: ignore[arg-type]

    splits = problems(test)[:limit], problems(learn)
    sources = [each for each in (test, learn) if isinstance(each, str | Path)]
    bench = Bench(*splits, entries_named(entries), settings, range(seeds), Path(out), sources, curves)
    is_named = isinstance(model, str | Path)
    backend = (
        open_backend(str(model), settings, None) if is_named else backend_for(model, tokenizer, settings)
    )
    return bench.run(backend, larger_model(settings, None, open_backend))


@dataclass
class Bench:
    """Anything that would spoil the figures is refused when this is made, before a model is loaded."""

    test: Sequence[Problem]
    learn: Sequence[Problem]
    entries: Mapping[str, Entry]  # the others are compared with the first
    config: Config
    seeds: range
    out: Path  # holds the calls and the results, which benchmarks share
    sources: Sequence[str | Path] = ()  # no file is written more open than these
    curves: bool = True
    labels: bool = True  # false: the learning split only serves to find the best fixed strategy
    reading: Mapping[str, Any] = field(default_factory=dict)  # how the problems were read, for the record

    def __post_init__(self) -> None:
        if not (self.test and self.entries and 0 < len(self.seeds) <= MOST_SEEDS):
            raise MGVError(f"a benchmark needs problems to test on, an entry, and 1 to {MOST_SEEDS} seeds")
        if missing := next((each for each in (*self.learn, *self.test) if each.gold is None), None):
            raise MGVError(f"a benchmark needs gold answers, and problem {missing.id} has none")
        tested = {question_key(problem.question) for problem in self.test}
        apart = [problem for problem in self.learn if question_key(problem.question) not in tested]
        if overlap := len(self.learn) - len(apart):
            if overlap > len(self.test) / 20:
                raise MGVError(f"{overlap} test problems are also in the learning split")
            log.warning("%d test problems are also in the learning split, and are left out of it", overlap)
        self.learn, self.labels = apart, self.labels and bool(apart)
        for name, entry in self.entries.items():
            own = entry.settings(self.config, self.config.baseline.strategy)
            check_controller(entry.controller, own)
            if entry.strategy and entry.controller not in BASELINES:
                raise MGVError(f"the entry '{name}' fixes a strategy, which only a baseline can do")
            if (own.model, own.server) != (self.config.model, self.config.server):
                raise MGVError(f"the entry '{name}' changes the model or the server, which all entries share")

    def forecast(self, backend: Backend) -> str:
        """About what the benchmark will cost, from the usual length of an attempt and before any is made."""
        attempts = self.config.attempt_limit * len(self.learn) * self.labels / 2
        for entry in self.entries.values():
            own = entry.settings(self.config, self.config.baseline.strategy)
            usual = _USUAL_ATTEMPTS | dict.fromkeys(("self-consistency", "deepconf"), own.baseline.samples)
            others = own.attempt_limit * (1 if self.curves else 0.5)
            attempts += usual.get(entry.controller, others) * len(self.test[: entry.limit])
        attempts *= len(self.seeds)
        length = _USUAL_REPLY + backend.abilities.thinks * self.config.priors.thought_tokens
        prompt = _USUAL_PROMPT + sum(len(each.question) for each in self.test) / len(self.test) / 4
        tokens = Tokens(*(int(float(f"{attempts * each:.1e}")) for each in (length, prompt)))  # two figures
        prices = self.config.prices
        repeats = f", with {len(self.seeds)} seeds," * (len(self.seeds) > 1)
        price = f", or {money(cost_of(tokens, prices), prices)}" if prices else ""
        return (
            f"running {', '.join(self.entries)} on {len(self.test):,} problems{repeats} "
            f"will cost about {tokens.generated:,} generated and {tokens.prompt:,} prompt tokens{price}. "
            f"That assumes {length:,.0f} tokens an attempt, and hard problems can take ten times as many. "
            "Recorded calls are free, and --limit takes fewer problems."
        )

    def run(
        self, backend: Backend, larger: LargerModel | None = None, folder: Path | None = None
    ) -> dict[str, Any]:
        """Score every entry, write the tables and plots into `folder`, and return the summary."""
        log.warning("%s", self.forecast(backend))
        runner = _Runner(self, backend, larger)
        learned = [runner.learned(seed) for seed in self.seeds] if self.labels else None
        trials = self._race(runner) if any(entry.strategy == BEST for entry in self.entries.values()) else {}
        best = max(trials, key=trials.__getitem__, default=self.config.baseline.strategy)
        found: dict[str, dict[str, Any]] = {}
        curves: dict[str, list[Point]] = {}
        signals: dict[str, Any] = {}
        for name, entry in {**self.entries, **({LARGER_ALONE: _ALONE} if larger else {})}.items():
            for series, label, config in self._points(name, entry, best, backend.abilities):
                runs, seconds = runner.scored(f"{series} {label}", entry, config, self.test[: entry.limit])
                curves.setdefault(series, []).append(Point.of(label, runs, config))
                if name not in found:
                    found[name] = figures(runs, config) | {"seconds": seconds, **entry.model_dump()}
                    signals = signals or ({} if entry.controller in BASELINES else signal_areas(runs))
        first, *others = found
        for name in others:
            found[name] |= versus(curves[first], curves[name] + curves.get(name + NO_THINKING, []))
        summary = {
            "model": backend.name,
            "seeds": list(self.seeds),
            "versions": {name: version(name) for name in ("mgv-llm", "torch", "transformers")},
            "data": [Path(source).name for source in self.sources],
            "reading": dict(self.reading),
            "config": self.config.behaviour(),
            "prompt_weight": self.config.cost.prompt_weight,
            "currency": self.config.prices and self.config.prices.currency,
            "results": runner.files,
            "learning": learned and figures(learned, self.config),
            "best_strategy": best,
            "strategy_trials": trials,
            "entries": found,
            "curves": {name: [point.figures() for point in curve] for name, curve in curves.items()},
            "signals": signals,
        }
        return self._published(summary, folder or self.out)

    def _points(self, name: str, entry: Entry, best: str, can: Abilities) -> list[tuple[str, str, Config]]:
        """Each point's curve, label and config. mgv may skip thinking, so a rival is tried that way too."""
        config = entry.settings(self.config, best)
        points = [(name, *point) for point in entry.curve(config)]
        if not self.curves or entry is _ALONE:
            return points[:1]
        if entry.controller in BASELINES and can.thinks and can.skips_thinking:
            quick = load_config(config, {"strategies": {config.baseline.strategy: {"think": False}}})
            points += [(name + NO_THINKING, *point) for point in entry.curve(quick)]
        return points

    def _race(self, runner: "_Runner") -> dict[str, float]:
        """The accuracy of one attempt by each strategy that is switched on."""
        trials = {}
        for name in (name for name, strategy in self.config.strategies.items() if strategy.enabled):
            entry = Entry(controller="single", strategy=name)
            config = entry.settings(self.config, name)
            runs, _ = runner.scored(f"race {name}", entry, config, (self.learn or self.test)[:_RACE])
            trials[name] = float(Point.of(name, runs, config).right.mean())
        return trials

    def _published(self, summary: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Every benchmark keeps its own folder in `history`, and the latest is also copied to the top."""
        texts = {f"table.{kind}": written(summary) for kind, written in tables.FORMATS.items()}
        texts["summary.json"] = json.dumps(summary)
        files = {name: text.encode() for name, text in texts.items()}
        try:
            files |= plots.pictures(summary)
        except MGVError as error:
            log.warning("there are no plots, since %s", error)
            for name in plots.FILES:  # those of an earlier benchmark would pass for this one's
                (folder / name).unlink(missing_ok=True)
        for place in (folder / "history" / digest(summary["results"])[:10], folder):
            for name, content in files.items():
                self.write(place / name, content)
        return summary | {"table": texts["table.md"]}

    def write(self, path: Path, content: bytes) -> None:
        with replacing(path, *self.sources) as file:
            file.write(content)


class _Runner:
    """Runs one entry at one setting. Calls and results are kept, so nothing is paid for twice."""

    def __init__(self, bench: Bench, backend: Backend, larger: LargerModel | None) -> None:
        self._bench, self._folder, self._larger_model = bench, bench.out / "results", larger
        self.files: list[str] = []  # of the results that were scored
        self._folder.mkdir(parents=True, exist_ok=True)
        calls, precision = self._reserved(bench.out / "calls.db"), bench.config.model.dtype
        self._backend, self._larger = Recorder(backend, calls, precision), None
        if larger and larger.reach() and larger.backend:
            self._larger = Recorder(larger.backend, calls, precision)

    def learned(self, seed: int) -> list[Result]:
        """An ordinary run of mgv on the learning split, into this seed's own store."""
        bench, store = self._bench, self._store(seed)
        log.info("learning on %d problems with seed %d", len(bench.learn), seed)
        rows = self._reserved(store.with_suffix(".jsonl"))
        with MGV(self._backend, store=store, config=bench.config, seed=seed, escalate_to=self._larger) as own:
            return list(own.solve_many(bench.learn, out=rows, progress=sys.stderr.isatty()))

    def scored(self, name: str, entry: Entry, config: Config, test: Sequence[Problem]) -> tuple[Runs, float]:
        """Each seed's results, and the seconds for a problem, with a reused call charged what it took."""
        runs, seconds = [], 0.0
        for seed in self._bench.seeds:
            learning = self._bench.labels and self._store(seed).name
            path = self._path(name, seed, config, test, entry.model_dump(), learning)
            if not path.exists():
                self._solve(path, seed, entry, config, test)
            runs.append(list(read_results(path)))
            seconds += float(path.with_suffix(".seconds").read_text())
            self.files.append(path.name)
        point = Point.of(name, runs, config)
        log.info("%s: %.1f%% at a cost of %.0f", name.strip(), point.right.mean() * 100, point.costs.mean())
        return runs, seconds / point.right.size

    def _solve(self, path: Path, seed: int, entry: Entry, config: Config, test: Sequence[Problem]) -> None:
        models, labels = [each for each in (self._backend, self._larger) if each], self._bench.labels
        for model in models:
            model.cancel()  # or this run would find its prompts already read by the last
            model.reused_seconds = 0.0
        began = time.perf_counter()
        agent = MGV(
            models[-1 if entry is _ALONE else 0],
            store=self._store(seed) if labels and entry.store == "learned" else ":memory:",
            learn=not labels and entry.store == "learned",
            config=config,
            controller=entry.controller,
            seed=seed,
            escalate_to=self._larger if config.escalation.model else None,
        )
        results = _graded(agent, test)
        if entry is _ALONE and (larger := self._larger_model):
            results = [replace(x, escalated=True, larger=share_of(larger, x.tokens)) for x in results]
        seconds = time.perf_counter() - began + sum(model.reused_seconds for model in models)
        self._bench.write(path.with_suffix(".seconds"), str(seconds).encode())
        self._bench.write(path, "".join(row_text(x, path.stem, config.prices) for x in results).encode())

    def _store(self, seed: int) -> Path:
        return self._path("learning", seed, self._bench.config, self._bench.learn).with_suffix(".db")

    def _path(self, name: str, seed: int, config: Config, *more: object) -> Path:
        """A results file is named for all that could change it, so no other seed or setting replaces it."""
        models = [each.name for each in (self._backend, self._larger) if each], self._bench.config.escalation
        settings = config.model_dump(exclude_unset=True, exclude={"server"}), config.prices, config.priors
        own = (each.rpartition(":")[0] for each in (*config.verifier.functions, *config.monitor.functions))
        code = _own_code(), [Path(file).read_bytes() for file in own if Path(file).is_file()]
        slug = re.sub("[^A-Za-z0-9]+", "-", name).strip("-")
        return self._folder / f"{slug}-seed{seed}-{digest(models, settings, code, more)[:10]}.jsonl"

    def _reserved(self, path: Path) -> Path:
        """The file is made now, since whatever writes it later keeps its permissions."""
        with appending(path, *self._bench.sources):
            return path


@cache
def _own_code() -> str:
    """Results are scored afresh from the recorded calls after any change to this package."""
    return digest([path.read_text("utf-8") for path in sorted(Path(__file__).parents[2].rglob("*.py"))])


def _graded(agent: MGV, problems: Sequence[Problem]) -> list[Result]:
    blind = [replace(problem, gold=None, aliases=()) for problem in problems]
    results = []
    for result, problem in zip(agent.solve_many(blind, progress=sys.stderr.isatty()), problems, strict=True):
        if result.trace.retry:  # scored as wrong, it would pass for a weakness of the controller
            raise MGVError(f"problem {result.id} failed: {result.error}. Run the same command to resume.")
        results.append(labelled(result, problem.gold or "", problem.aliases))
    return results
