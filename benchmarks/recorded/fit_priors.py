"""Fits the priors from recordings: python -m benchmarks.recorded.fit_priors DATA

It rewrites the fitted entries of mgv_llm/core/config/priors.yaml, and leaves the others as they are. In
the work folder it also writes the priors without each group of sets, with which that group is reported.
"""

import argparse
import pickle
import tempfile
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median, pstdev
from typing import Any

import numpy as np
import yaml
from scipy.optimize import minimize
from scipy.special import expit, logit
from scipy.stats import median_abs_deviation, theilslopes

from benchmarks.recorded import episodes as recorded
from benchmarks.recorded import fit_thoughts
from benchmarks.recorded.sets import FILES, LETTERS, THOUGHTS, own_thoughts, text_sets
from mgv_llm.control.loops.baselines import top_two
from mgv_llm.core import config as settings
from mgv_llm.core.config import Config, load_config
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.rational import agreement
from mgv_llm.core.rational.agreement import Cases, Dependence
from mgv_llm.core.rational.regression import table_of
from mgv_llm.core.records.policy import calibration_features, capped
from mgv_llm.core.records.result import Episode
from mgv_llm.knowledge.fit_trust import TrustFit
from mgv_llm.knowledge.strategy_profiles import profiles_of, stock_answers
from mgv_llm.monitor.cues import KNOWING, RANK, norms_of, relative
from mgv_llm.verify.belief import own_standing
from mgv_llm.verify.witnesses import RELATIONS, answered, case_of, evidence_of, method_of

PRIORS = Path(settings.__file__).with_name("priors.yaml")
LIVE = "live/gsm8k/SmolLM2-1.7B-Instruct"
# Each cue or signal, and its value in an attempt that shows nothing amiss.
NEUTRAL = {
    **dict.fromkeys(("length", "token_entropy", "answer_sureness", "slip", "copied", "zero"), 0),
    **dict.fromkeys(("answered", "sign", "whole"), 1),
}
_CALIBRATION = ("odds", "low_odds", "answers", "intercept")
_SLOPE_SPREAD = 0.5  # this holds back the slopes of signals that few attempts have
_HEADING = """\
# What is believed of a model before it has been seen, and where each number came from.
# benchmarks/recorded/fit_priors.py writes the entries whose source starts with "Fitted".
"""
Sets = Mapping[str, Sequence[Episode]]


def fit(sets: Sets) -> dict[str, dict[str, Any]]:
    """The value and source of each fitted entry."""
    letters = {name: own for name, own in sets.items() if name.startswith(LETTERS)}
    worked = {name: own for name, own in sets.items() if name not in letters}
    files = ", ".join(dict.fromkeys(name.partition("/")[0] for name in worked))
    values = _agreement(worked) | {"tokens": _tokens(worked)}
    values["slopes"][KNOWING] = [_knowing(worked), 0]
    values["calibration"] = _calibration(worked, config := _config_with(values))
    values["glance_slopes"] = _glance_slopes(letters, values, config.priors.unseen_error)
    jointly = f"Fitted jointly on {sum(map(len, worked.values())):,} graded problems"
    sources = {
        "success": f"{jointly} in {len(worked)} sets ({files}), as the mean over the sets.",
        "spreads": "Fitted as the spreads of the sets' own levels in that fit, robustly for the methods.",
        "loadings": "Fitted from how the gap between the two methods' levels changes with a set's own level.",
        "echoes": "Fitted in that same fit.",
        "ease_spread": "Fitted in that same fit.",
        "slopes": "Fitted in that same fit. Only the live set has token_entropy and answer_sureness. "
        "The slope of knowing is the median log odds ratio between a right glance and a right attempt.",
        "tokens": "Fitted as the median, over the sets with text, of each set's mean.",
        "calibration": "Fitted on what an unlabelled fit makes of a vote to a lead of 2 in each set.",
        "glance_slopes": f"Fitted on the longer half of {LETTERS}, for {len(letters)} models.",
    }
    return {name: {"source": source, "value": _rounded(values[name])} for name, source in sources.items()}


def _agreement(sets: Sets) -> dict[str, Any]:
    """One level for each set and method, with the slopes and the dependence shared by all."""
    config, cases, rows, level_of = load_config(), [], [], []
    levels: dict[tuple[str, str], int] = {}
    for name, episodes in sets.items():
        profiles, stock = profiles_of(episodes, config), stock_answers(episodes)
        cue_norms = norms_of([each.cues for each in episodes])
        for episode in episodes:
            witnesses, cues = answered(episode), relative(episode.cues, cue_norms)
            cases.append(
                case_of(witnesses, episode.form, stock.get(episode.form.kind, {}), config.strategies, True)
            )
            rows += evidence_of(witnesses, profiles, cues)
            for each in witnesses:
                level_of.append(
                    levels.setdefault((name, method_of(each.strategy, config.strategies)), len(levels))
                )
    signals = np.nan_to_num(table_of(rows, [*NEUTRAL]) - [*NEUTRAL.values()])
    spreads = np.array([3.0] * len(levels) + [_SLOPE_SPREAD] * len(NEUTRAL))
    scoring = agreement.Scoring(
        np.zeros(len(rows)), np.hstack([np.eye(len(levels))[level_of], signals]), spreads
    )
    start = agreement.DependencePrior(Dependence((0.2, 0.2, 0.2), 1.5), (2.0, 2.0, 2.0, 1.0))
    found = agreement.fit(Cases(cases, len(RELATIONS)), scoring, np.ones(len(cases)), start)
    by_set: dict[str, dict[str, float]] = defaultdict(dict)
    for (name, method), level in zip(levels, found.weights.tolist(), strict=False):
        by_set[name][method] = level
    ability = {
        name: fmean(x for method, x in own.items() if method != RECALL) for name, own in by_set.items()
    }

    def ahead(method: str, other: str) -> list[float]:
        return [own[method] - own[other] for own in by_set.values() if method in own and other in own]

    # Methods are compared within a set, since not every set has them all.
    both = [ability[name] for name, own in by_set.items() if {"program", "prose"} <= own.keys()]
    usual, gaps = fmean(ability.values()), np.array(ahead("program", "prose"))
    # Theil and Sen's line is not pulled by the one set in which programs do far worse.
    tilt, gap = map(float, theilslopes(gaps, np.array(both) - usual, method="joint")[:2])
    means = {
        RECALL: usual - gap / 2 + fmean(ahead(RECALL, "prose")),
        "prose": usual - gap / 2,
        "program": usual + gap / 2,
    }
    slopes = zip(NEUTRAL.items(), found.weights[len(levels) :].tolist(), strict=True)
    return {
        "success": {method: float(expit(level)) for method, level in means.items()},
        "spreads": {
            "model": pstdev(ability.values()),
            "method": float(median_abs_deviation(gaps - tilt * np.array(both), scale="normal")) / 2**0.5,
        },
        "loadings": {"prose": 1 - tilt / 2, "program": 1 + tilt / 2},
        "echoes": [*found.dependence.echoes[:2]],
        "ease_spread": found.dependence.ease_spread,
        "slopes": {name: [slope, neutral] for (name, neutral), slope in slopes},
    }


def _tokens(sets: Sets) -> dict[str, int]:
    strategies, means = load_config().strategies, defaultdict(list)
    for episodes in sets.values():
        counts = defaultdict(list)
        for attempt in (each for episode in episodes for each in episode.attempts):
            counts[method_of(attempt.strategy, strategies)].append(attempt.tokens.generated)
        for method, own in counts.items():
            means[method].append(fmean(own))
    return {method: round(median(own)) for method, own in means.items()}


def _knowing(sets: Sets) -> float:
    ratios = []
    for episodes in sets.values():
        glanced = [each.attempts for each in episodes if each.attempts and each.attempts[0].signals.glance]
        if table := Counter((bare.right, each.right) for bare, *others in glanced for each in others):
            both, neither, *either = (table[x] + 0.5 for x in ((1, 1), (0, 0), (1, 0), (0, 1)))
            ratios.append(np.log(both * neither / np.prod(either)))
    return float(median(ratios))


def _calibration(sets: Sets, config: Config) -> dict[str, float]:
    rows, right = [], []
    for episodes in sets.values():
        voted = [replace(each, attempts=[*_to_a_lead(each)], graded=False) for each in episodes]
        trust = TrustFit(voted, config).trust()
        for episode in voted:
            if ranking := own_standing(episode, trust, config.strategies).ranking:
                rows.append(_features(ranking[0].chance, len(ranking)))
                right.append(bool(ranking[0].attempts[0].right))
    ceiling, table = 1 - config.priors.unseen_error, np.array(rows)
    weights = _most_likely(lambda w: capped(expit(table @ w), ceiling), right, [1.0, 0.0, 0.0, 0.0])
    return dict(zip(_CALIBRATION, weights, strict=True))


def _features(chance: float, answers: int) -> list[float]:
    found = calibration_features(chance, "", answers) | {"intercept": 1.0}
    return [found[name] for name in _CALIBRATION]


def _to_a_lead(episode: Episode) -> Iterator[Any]:
    votes = Counter[int]()
    for attempt in episode.attempts:
        yield attempt
        if attempt.group is not None and not attempt.signals.glance:
            votes[attempt.group] += 1
            first, second = top_two(votes.values())
            if first - second >= 2:
                return


def _glance_slopes(sets: Sets, values: Mapping[str, Any], unseen_error: float) -> dict[str, list[float]]:
    """The slopes under which a lone glance's final confidence is most likely, with no level for the model."""
    rows, right = [], []
    for episodes in sets.values():
        glances = [(each.attempts[0], each.form.options) for each in episodes if each.form.options]
        norms = norms_of([glance.signals.named for glance, _ in glances])
        for glance, options in (each for each in glances if each[0].signals.sureness is not None):
            rows.append((glance.signals.sureness, relative(glance.signals.named, norms)[RANK], 1 / options))
            right.append(bool(glance.right))
    (sureness, rank, guess), usual = np.array(rows).T, values["calibration"]

    def confidence(w: np.ndarray) -> np.ndarray:
        knows = expit(logit(values["success"][RECALL]) + w[0] * (sureness - w[1]) + w[2] * rank)
        odds = logit(knows + (1 - knows) * guess)
        score = usual["odds"] * odds + usual["low_odds"] * np.minimum(odds, 0) + usual["intercept"]
        return capped(expit(score), 1 - unseen_error)

    by_sureness, neutral, by_rank = _most_likely(confidence, right, [0.5, 0.0, 0.5])
    return {"sureness": [by_sureness, neutral], RANK: [by_rank, 0]}


def _most_likely(chances: Any, right: Sequence[bool], start: list[float]) -> list[float]:
    truth = np.array(right)
    return minimize(lambda w: -np.log(np.where(truth, chances(w), 1 - chances(w))).mean(), start).x.tolist()


def _config_with(values: Mapping[str, Any]) -> Config:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        yaml.safe_dump({name: {"value": _rounded(value)} for name, value in values.items()}, file)
        file.flush()
        return load_config({"learning": {"priors": file.name}})  # which reads the file once and for all


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rounded(each) for name, each in value.items()}
    return [*map(_rounded, value)] if isinstance(value, list) else round(value, 3)


def _write(entries: Mapping[str, Any], path: Path) -> None:
    blocks = [_HEADING]
    for name, entry in entries.items():
        words = yaml.safe_dump(
            {name: {key: entry[key] for key in ("meaning", "source") if key in entry}}, width=105
        )
        style = (
            None if isinstance(entry["value"], dict | list) else False
        )  # None puts short lists on one line
        value = yaml.safe_dump(
            {"value": entry["value"]}, sort_keys=False, default_flow_style=style, width=105
        )
        blocks.append(words + textwrap.indent(value, "  "))
    path.write_text("\n".join(blocks))


def _episodes(data: Path, cache: Path) -> Iterable[tuple[str, str, list[Episode]]]:
    """Each set's name, group and episodes. Delete the cache after a change to the checks or the reading."""
    if not cache.exists():
        sets = text_sets(data, (*FILES, LETTERS))
        cache.write_bytes(pickle.dumps([(each.name, each.group, recorded.of_set(each)) for each in sets]))
    return [*pickle.loads(cache.read_bytes()), (LIVE, "gsm8k", recorded.live())]  # noqa: S301 (written above)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("work"))
    parser.add_argument("--shipped-only", action="store_true", help="skip the fits that leave a group out")
    arguments = parser.parse_args()
    (folder := arguments.work / "priors").mkdir(parents=True, exist_ok=True)
    sets = _episodes(arguments.data, arguments.work / "episodes.pickle")
    thoughts = [*text_sets(arguments.data, (THOUGHTS,)), own_thoughts().rows(tuning=True)]
    entries = yaml.safe_load(PRIORS.read_text())
    for name, found in (fit({name: own for name, _, own in sets}) | fit_thoughts.fit(thoughts)).items():
        entries[name] |= found
    _write(entries, PRIORS)
    if arguments.shipped_only:
        return
    for left_out in (each.group for each in thoughts):
        _write(fit_thoughts.fit([x for x in thoughts if x.group != left_out]), folder / f"{left_out}.yaml")
    for left_out in dict.fromkeys(group for _, group, _ in sets):
        _write(
            fit({name: own for name, group, own in sets if group != left_out}), folder / f"{left_out}.yaml"
        )


if __name__ == "__main__":
    main()
