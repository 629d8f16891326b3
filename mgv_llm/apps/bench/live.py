"""A benchmark on a live model: as a first run with no labels, or after learning on a labelled split."""

import json
import logging
import re
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from mgv_llm.core.protocol.requests import Backend, Tokens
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
MOST_SEEDS = 100
_RACE = 64  # problems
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
    """Run `mgv bench` on a model as `MGV` takes it, and return the summary, whose "table" is Markdown.

    `test` and `learn` are problems with gold, in any form that `solve_many` takes.
    """
    settings = load_config(config)
    task = settings.task
    reading: dict[str, Any] = {
        "form": task.form,
        "instructions": task.instructions,
        "template": task.template,
    }
    tested, learned = (
        [] if each is None else list(given_problems(each, **reading)) for each in (test, learn)
    )
    sources = [each for each in (test, learn) if isinstance(each, str | Path)]
    bench = Bench(
        tested[:limit], learned, entries_named(entries), settings, range(seeds), Path(out), sources, curves
    )
    return bench.run(backend_for(model, tokenizer, settings), larger_model(settings, None, open_backend))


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
    _files: list[str] = field(default_factory=list, init=False)  # of the results that were scored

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
            usual = {"single": 1, "generate-verify": 2, "self-refine": 3, "vote-lead": 3}
            usual |= dict.fromkeys(("self-consistency", "deepconf"), own.baseline.samples)
            others = own.attempt_limit * (1 if self.curves else 0.5)
            attempts += usual.get(entry.controller, others) * len(self.test[: entry.limit])
        attempts *= len(self.seeds)
        length = _USUAL_REPLY + backend.abilities.thinks * self.config.priors.thought_tokens
        prompt = _USUAL_PROMPT + sum(len(each.question) for each in self.test) / len(self.test) / 4
        tokens, prices = (
            Tokens(*(int(float(f"{attempts * x:.1e}")) for x in (length, prompt))),
            self.config.prices,
        )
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
        self._backend, self._larger, self._seconds = self._recorded(backend), None, 0.0
        if larger:
            larger.reach()
            self._larger = self._recorded(larger.backend)
        learned = [self._learned(seed) for seed in self.seeds] if self.labels else None
        trials = self._race() if any(entry.strategy == BEST for entry in self.entries.values()) else {}
        best = max(trials, key=trials.__getitem__, default=self.config.baseline.strategy)
        found: dict[str, dict[str, Any]] = {}
        curves: dict[str, list[Point]] = {}
        signals: dict[str, Any] = {}
        for name, entry in self.entries.items():
            for series, label, config in self._settings(name, entry, best):
                runs = self._scored(f"{series} {label}", entry, config, self.test[: entry.limit])
                curves.setdefault(series, []).append(Point.of(label, runs, config))
                if name not in found:
                    found[name] = figures(runs, config) | {"seconds": self._seconds, **entry.model_dump()}
                    signals = signals or ({} if entry.controller in BASELINES else signal_areas(runs))
        if larger:
            alone = Entry(controller="single", store="empty")
            runs = self._scored(
                LARGER_ALONE, alone, alone.settings(self.config, best), self.test, self._larger
            )
            runs = [
                [replace(x, escalated=True, larger=share_of(larger, x.tokens)) for x in run] for run in runs
            ]
            curves[LARGER_ALONE] = [Point.of("", runs, self.config)]
            found[LARGER_ALONE] = figures(runs, self.config) | {
                "seconds": self._seconds,
                **alone.model_dump(),
            }
        first, *others = found
        for name in others:
            found[name] |= versus(curves[first], curves[name] + curves.get(name + NO_THINKING, []))
        summary = {
            "model": backend.name,
            "seeds": list(self.seeds),
            "versions": {name: version(name) for name in ("mgv-llm", "torch", "transformers")},
            "data": [Path(source).name for source in self.sources],
            "config": self.config.behaviour(),
            "prompt_weight": self.config.cost.prompt_weight,
            "currency": self.config.prices and self.config.prices.currency,
            "results": self._files,
            "learning": learned and figures(learned, self.config),
            "best_strategy": best,
            "strategy_trials": trials,
            "entries": found,
            "curves": {name: [point.figures() for point in curve] for name, curve in curves.items()},
            "signals": signals,
        }
        return self._published(summary, folder or self.out)

    def _settings(self, name: str, entry: Entry, best: str) -> list[tuple[str, str, Config]]:
        """Each point's curve, label and config. mgv may skip thinking, so a rival is tried that way too."""
        config, abilities = entry.settings(self.config, best), self._backend.abilities
        points = [(name, *point) for point in entry.curve(config)]
        if not self.curves:
            return points[:1]
        if entry.controller in BASELINES and abilities.thinks and abilities.skips_thinking:
            quick = load_config(config, {"strategies": {config.baseline.strategy: {"think": False}}})
            points += [(name + NO_THINKING, *point) for point in entry.curve(quick)]
        return points

    def _race(self) -> dict[str, float]:
        """The accuracy of one attempt by each strategy that is switched on."""
        trials = {}
        for name in (name for name, strategy in self.config.strategies.items() if strategy.enabled):
            entry = Entry(controller="single", strategy=name)
            config = entry.settings(self.config, name)
            runs = self._scored(f"race {name}", entry, config, (self.learn or self.test)[:_RACE])
            trials[name] = float(Point.of(name, runs, config).right.mean())
        return trials

    def _learned(self, seed: int) -> list[Result]:
        """An ordinary run of mgv on the learning split, into this seed's own store."""
        log.info("learning on %d problems with seed %d", len(self.learn), seed)
        store = self._store(seed)
        with appending(store.with_suffix(".jsonl"), *self.sources):
            pass  # the agent keeps the permissions of a file that is there
        with MGV(
            self._backend, store=store, config=self.config, seed=seed, escalate_to=self._larger
        ) as agent:
            return list(
                agent.solve_many(self.learn, out=store.with_suffix(".jsonl"), progress=sys.stderr.isatty())
            )

    def _store(self, seed: int) -> Path:
        return self._path("learning", seed, self.config, self.learn, self._backend).with_suffix(".db")

    def _scored(
        self,
        name: str,
        entry: Entry,
        config: Config,
        problems: Sequence[Problem],
        model: Recorder | None = None,
    ) -> Runs:
        """Each seed's results, from its file if it has one. The agent never sees gold: it is applied here."""
        runs, self._seconds, backend = [], 0.0, model or self._backend
        for seed in self.seeds:
            store = self._store(seed) if self.labels and entry.store == "learned" else None
            learns = not self.labels and entry.store == "learned"
            path = self._path(
                name, seed, config, problems, backend, entry.controller, learns, store and store.name
            )
            if not path.exists():
                larger = self._larger if config.escalation.model else None
                options: dict[str, Any] = {
                    "config": config,
                    "seed": seed,
                    "learn": learns,
                    "escalate_to": larger,
                }
                for each in filter(None, (backend, larger)):
                    each.cancel()  # or this run would find its prompts already read by the last
                backend.reused_seconds, began = 0.0, time.perf_counter()
                agent = MGV(backend, store=store or ":memory:", controller=entry.controller, **options)
                rows = "".join(row_text(x, path.stem, config.prices) for x in _graded(agent, problems))
                seconds = time.perf_counter() - began + backend.reused_seconds
                self._write(path.with_suffix(".seconds"), str(seconds).encode())
                self._write(path, rows.encode())
            runs.append(list(read_results(path)))
            self._seconds += float(path.with_suffix(".seconds").read_text()) / len(problems) / len(self.seeds)
            self._files.append(path.name)
        point = Point.of(name, runs, config)
        log.info("%s: %.1f%% at a cost of %.0f", name.strip(), point.right.mean() * 100, point.costs.mean())
        return runs

    def _path(
        self,
        name: str,
        seed: int,
        config: Config,
        problems: Sequence[Problem],
        backend: Backend,
        *more: object,
    ) -> Path:
        """A results file is named for all that could change it, so no other seed or setting replaces it."""
        settings = config.model_dump(exclude_unset=True, exclude={"server"}), config.prices
        key = digest(version("mgv-llm"), backend.name, settings, problems, more)[:10]
        return (
            self.out / "results" / f"{re.sub('[^A-Za-z0-9]+', '-', name).strip('-')}-seed{seed}-{key}.jsonl"
        )

    def _recorded(self, backend: Any) -> Recorder:
        (self.out / "results").mkdir(parents=True, exist_ok=True)
        with appending(self.out / "calls.db", *self.sources):
            return Recorder(backend, self.out / "calls.db", self.config.model.dtype)

    def _published(self, summary: dict[str, Any], folder: Path) -> dict[str, Any]:
        """Every benchmark keeps its own folder in `history`, and the latest is also copied to the top."""
        table = tables.as_markdown(summary)
        texts = {
            "table.md": table,
            "table.csv": tables.as_csv(summary),
            "table.tex": tables.as_latex(summary),
        }
        files = {
            name: text.encode() for name, text in (texts | {"summary.json": json.dumps(summary)}).items()
        }
        try:
            files |= plots.pictures(summary)
        except MGVError as error:
            log.warning("there are no plots, since %s", error)
            for name in plots.FILES:  # those of an earlier benchmark would pass for this one's
                (folder / name).unlink(missing_ok=True)
        for place in (folder / "history" / digest(self._files)[:10], folder):
            for name, content in files.items():
                self._write(place / name, content)
        return summary | {"table": table}

    def _write(self, path: Path, content: bytes) -> None:
        with replacing(path, *self.sources) as file:
            file.write(content)


def _graded(agent: MGV, problems: Sequence[Problem]) -> list[Result]:
    blind = [replace(problem, gold=None, aliases=()) for problem in problems]
    results = []
    for result, problem in zip(agent.solve_many(blind, progress=sys.stderr.isatty()), problems, strict=True):
        if result.trace.retry:  # scored as wrong, it would pass for a weakness of the controller
            raise MGVError(f"problem {result.id} failed: {result.error}. Run the same command to resume.")
        results.append(labelled(result, problem.gold or "", problem.aliases))
    return results
