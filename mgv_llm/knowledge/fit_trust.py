"""How far to believe each strategy, cue and signal: from gold where there is some, else from agreement."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from statistics import fmean

import numpy as np
from scipy.special import expit, rel_entr

from mgv_llm.config import Config
from mgv_llm.config.thinking import THINKING
from mgv_llm.control.rational import agreement_fit
from mgv_llm.control.rational.agreement import Case, Cases
from mgv_llm.control.rational.agreement_fit import DependencePrior, Estimate, Scoring
from mgv_llm.control.rational.bandit import Forecast, reward_rate
from mgv_llm.control.rational.regression import logit
from mgv_llm.knowledge.habits import habits_of, stock_answers
from mgv_llm.monitor.cues import CUE_PRIOR, HIDDEN
from mgv_llm.monitor.forms import KINDS, form_of
from mgv_llm.records.context import cost_of
from mgv_llm.records.episode import Episode
from mgv_llm.records.extensions import USER
from mgv_llm.records.policy import ENOUGH_TO_ASSESS, Lead, Skill, Trust, slope_of
from mgv_llm.records.result import Attempt
from mgv_llm.verify.testimony import (
    DEPENDENCE_PRIOR,
    RELATIONS,
    SIGNAL_PRIOR,
    case_of,
    evidence_of,
    method_of,
    testifies,
)

_SLOPES = CUE_PRIOR | SIGNAL_PRIOR
# Prior spreads, in log-odds. A skill is the sum of one term of each of the first five kinds.
_SPREADS = {"model": 1.2, "kind": 0.6, "method": 0.4, "by": 0.5, "at": 0.3, USER: 0.8, HIDDEN: 0.04}
_SPREADS[THINKING] = 1.0  # one more term for the strategies that think: what that adds varies widely
_SLOPE_SPREAD = 0.12  # for each standard deviation of the cue or signal
_GOLD_LATITUDE = 5  # labels that double the prior variance of all but the first two terms, up to a limit
_LEAST_SCALE = 0.25
_LATITUDE = (2.0, 1.5, 1.0, 0.7)  # of the three echoes and the ease spread, as logarithms
_FLOOR = 0.85  # left free, agreement argues that echoes are rare, and so that it is itself worth more
_MOST_AGREEMENT = 300  # problems; more would not make a noisy witness any less biased
_GOLD_OVERRIDES = 10  # labels at which agreement counts a quarter as much
_USUALLY_ANSWERS = 0.95


class TrustFit:
    """The episodes laid out once, so that they can be fitted whole or with some held out."""

    def __init__(self, episodes: Sequence[Episode], config: Config) -> None:
        self._config, self._episodes = config, episodes
        self._kinds = [form_of(episode.question).kind for episode in episodes]
        self._habits, self._stock = habits_of(episodes, config), stock_answers(episodes, self._kinds)
        self._witnesses = [[*filter(testifies, episode.attempts)] for episode in episodes]
        self._reports = [(at, attempt) for at, own in enumerate(self._witnesses) for attempt in own]
        self._graded = np.array([episode.graded for episode in episodes], bool)
        labels, rest = int(self._graded.sum()), int((~self._graded).sum())
        faith = min(1.0, _MOST_AGREEMENT / max(rest, 1)) / (1 + labels / _GOLD_OVERRIDES) ** 2
        self._weights = np.where(self._graded, 1.0, faith)
        self._dependence = DependencePrior(DEPENDENCE_PRIOR, _LATITUDE, _FLOOR / (1 + labels / 100))
        self._each_case = [self._case(at, own) for at, own in enumerate(self._witnesses)]
        self._cases = Cases(self._each_case, len(RELATIONS))
        self._lay_out_scores(labels)

    def trust(self) -> Trust:
        estimate = self._fit(self._cases, self._scoring, self._weights)
        ceiling = self._across_methods() if not self._graded.all() else estimate
        slopes = {name: (slope, -slope * neutral) for name, (slope, neutral) in _SLOPES.items()}
        for name, change in zip(self._names, estimate.weights[len(self._terms) :].tolist(), strict=True):
            slope, neutral = _prior_slope(name)
            slopes[name] = round(slope + change, 6), round(-slope * neutral - change * self._centres[name], 6)
        trust = Trust(
            self._skills(estimate, ceiling),
            self._habits,
            slopes,
            estimate.dependence,
            self._stock,
            proven_rates=self._proven_rates(),
        )
        found = defaultdict(list)
        scores = self._added(trust, self._evidence).sum(1).tolist()
        for (_, attempt), score in zip(self._reports, scores, strict=True):
            found[attempt.strategy].append(score)
        pooled = [score for own in found.values() for score in own]
        usual = sum(pooled) / (len(pooled) + 2)
        habits = {
            name: replace(habit, evidence=round((sum(found[name]) + 2 * usual) / (len(found[name]) + 2), 6))
            for name, habit in self._habits.items()
        }
        return replace(
            trust, habits=habits, evidence_spread=round(float(np.std(pooled)), 6) if pooled else 0.0
        )

    def held_out(self, trust: Trust, folds: int) -> list[tuple[Lead, bool]]:
        """Each graded episode's leader, by a fit that never saw it, and whether it is right."""
        fold_of = np.where(self._graded, np.cumsum(self._graded) % folds, -1)
        predictions, abilities = {}, {kind: trust.ability(kind) for kind in KINDS}
        for fold in range(folds):
            estimate = self._fit(self._cases, self._scoring, self._weights * (fold_of != fold))
            scores = self._scoring.base + self._scoring.design @ estimate.weights
            chances = self._cases.posterior(scores, estimate.dependence).sum(1)
            for at in np.flatnonzero(fold_of == fold).tolist():
                if truth := self._each_case[at].truth:
                    own = chances[self._cases.firsts[at] :][: len(truth)]
                    predictions[at] = (
                        Lead(float(own.max()), len(self._witnesses[at]), abilities[self._kinds[at]]),
                        truth[int(own.argmax())],
                    )
        return [predictions[at] for at in sorted(predictions)]

    def tested(self) -> dict[str, int]:
        """For each kind of task, the problems that say anything of how good the model is."""
        rows = zip(self._kinds, self._graded, self._witnesses, strict=True)
        return dict(Counter(kind for kind, graded, own in rows if graded or len(own) > 1))

    def worth(self, trust: Trust, signal: str) -> tuple[float, int]:
        """The nats that a cue or signal says beyond its usual value, and how often it was seen."""
        columns = np.array([name.startswith(signal) for name in self._names], bool)
        seen = np.flatnonzero(~np.isnan(self._values[:, columns]).all(1))
        if not len(seen):
            return 0.0, 0
        added, reports = self._added(trust, self._values[seen]), (self._reports[row] for row in seen.tolist())
        skills = (trust.skills[self._kinds[at]].get(attempt.strategy) for at, attempt in reports)
        parts, scores = added[:, columns].sum(1), added.sum(1) + [x.level if x else 0.0 for x in skills]
        informed, blind = expit(scores), expit(scores - parts + parts.mean())
        return float((rel_entr(informed, blind) + rel_entr(1 - informed, 1 - blind)).mean()), len(parts)

    def _added(self, trust: Trust, values: np.ndarray) -> np.ndarray:
        """The terms of `trust.score`, for a table of [report, cue or signal]."""
        slopes, offsets = np.array([trust.slopes[name] for name in self._names]).reshape(-1, 2).T
        return np.where(np.isnan(values), 0.0, values * slopes + offsets)

    def _proven_rates(self) -> dict[str, float]:
        """Only the latest problems count, since the first were begun before the best strategy was known."""
        firsts = defaultdict(list)
        for kind, episode in zip(self._kinds, self._episodes, strict=True):
            if episode.graded:
                firsts[kind].append(episode.attempts[0])
        rates = {}
        for kind, own in firsts.items():
            if len(own) >= ENOUGH_TO_ASSESS:
                latest = own[len(own) // 4 :]
                success = (sum(bool(each.right) for each in latest) + 1) / (len(latest) + 2)
                cost = max(fmean(cost_of(each.tokens, self._config.cost) for each in latest), 1.0)
                rates[kind] = reward_rate([Forecast(success, success, cost)])
        return rates

    def _across_methods(self) -> Estimate:
        """The fit on what agreement between different methods shows.

        Samples of one prompt that disagree prove an error, but their agreement proves nothing. So the full
        fit may lower a skill freely, but raise it above its prior no further than this one does.
        """
        chosen, cases = set[int](), []
        for at, own in enumerate(self._witnesses):
            if not self._graded[at]:
                firsts = [a for n, a in enumerate(own) if all(a.strategy != b.strategy for b in own[:n])]
                methods = {method_of(each.strategy, self._config.strategies) for each in firsts}
                own = firsts if len(methods) > 1 else []
            chosen.update(map(id, own))
            cases.append(self._each_case[at] if own is self._witnesses[at] else self._case(at, own))
        rows = np.array([id(attempt) in chosen for _, attempt in self._reports], bool)
        return self._fit(Cases(cases, len(RELATIONS)), self._scoring.rows(rows), self._weights)

    def _skills(self, estimate: Estimate, ceiling: Estimate) -> dict[str, dict[str, Skill]]:
        tries, answered = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        for kind, episode in zip(self._kinds, self._episodes, strict=True):
            tries.update((kind, each.strategy) for each in episode.attempts)
            answered.update((kind, each.strategy) for each in episode.attempts if each.answer is not None)
        skills: dict[str, dict[str, Skill]] = {kind: {} for kind in KINDS}
        for kind, own in skills.items():
            terms = {name: self._places(kind, name) for name in self._config.strategies}
            table = np.zeros((len(terms), len(estimate.weights)))
            for row, places in zip(table, terms.values(), strict=True):
                row[places] = 1
            changes = np.minimum(table @ estimate.weights, np.maximum(table @ ceiling.weights, 0))
            table -= table.mean(0)  # doubt that all strategies share is no reason to try one of them
            doubts = np.sqrt(np.abs((table @ estimate.covariance * table).sum(1)))
            for name, change, doubt in zip(terms, changes.tolist(), doubts.tolist(), strict=True):
                answers = (answered[kind, name] + 4 * _USUALLY_ANSWERS) / (tries[kind, name] + 4)
                level = self._prior_level(name) + change
                own[name] = Skill(round(level, 6), round(doubt, 6), answers, tries[kind, name])
        return skills

    def _lay_out_scores(self, labels: int) -> None:
        strategies = [*self._config.strategies, *(attempt.strategy for _, attempt in self._reports)]
        terms = {
            term: 0 for name in dict.fromkeys(strategies) for k in KINDS for term in self._terms_of(k, name)
        }
        self._terms = {term: place for place, term in enumerate(terms)}
        enabled = self._config.monitor.enabled  # weights on cues that will be missing would only mislead
        cues = [
            episode.cues if enabled and own else {}
            for episode, own in zip(self._episodes, self._witnesses, strict=True)
        ]
        evidence = [evidence_of(each, self._habits.get(each.strategy)) for _, each in self._reports]
        self._names = sorted(set[str]().union(*cues, *evidence))
        self._evidence = _table(evidence, self._names)
        of_problem = _table(cues, self._names)[self._cases.case_of_report]
        self._values = values = np.where(np.isnan(self._evidence), of_problem, self._evidence)
        centres = np.nanmean(values, 0) if len(values) else np.zeros(0)
        scales = np.maximum(np.nanstd(values, 0), _LEAST_SCALE) if len(values) > 8 else np.ones_like(centres)
        self._centres = dict(zip(self._names, centres.tolist(), strict=True))
        slopes, neutrals = np.array([*map(_prior_slope, self._names)]).reshape(-1, 2).T
        pairs: dict[tuple[str, str], int] = {}  # of a kind of task and a strategy
        pair_of = [pairs.setdefault((self._kinds[at], a.strategy), len(pairs)) for at, a in self._reports]
        marks = np.zeros((len(pairs), len(terms)))
        for row, (kind, name) in zip(marks, pairs, strict=True):
            row[self._places(kind, name)] = 1
        marks, levels = marks[pair_of], np.array([self._prior_level(name) for _, name in pairs])[pair_of]
        # Agreement says little, so it is kept near the priors. Gold can afford to stray further.
        wider = min(1 + labels / _GOLD_LATITUDE, 8) ** 0.5
        spreads = [
            _SPREADS[term[0]] * (1 if term[0] in ("model", "kind", THINKING) else wider) for term in terms
        ]
        spreads += [
            _SPREADS.get(name.partition(":")[0] + ":", _SLOPE_SPREAD * wider) / scale
            for name, scale in zip(self._names, scales, strict=True)
        ]
        self._scoring = Scoring(
            levels + np.nan_to_num(values - neutrals) @ slopes,
            np.hstack([marks, np.nan_to_num(values - centres)]),
            np.array(spreads),
        )

    def _terms_of(self, kind: str, name: str) -> list[tuple[str, ...]]:
        method = method_of(name, self._config.strategies)
        terms = [("model",), ("kind", kind), ("method", method, kind), ("by", name), ("at", name, kind)]
        return [*terms, (THINKING,)] if method == THINKING else terms

    def _places(self, kind: str, name: str) -> list[int]:
        return [self._terms[term] for term in self._terms_of(kind, name)]

    def _prior_level(self, name: str) -> float:
        strategy = self._config.strategies.get(name)
        return logit(strategy.prior_success) if strategy else 0.0

    def _case(self, at: int, witnesses: Sequence[Attempt]) -> Case:
        episode, stock = self._episodes[at], self._stock.get(self._kinds[at], {})
        return case_of(witnesses, form_of(episode.question), stock, self._config.strategies, episode.graded)

    def _fit(self, cases: Cases, scoring: Scoring, weights: np.ndarray) -> Estimate:
        return agreement_fit.fit(cases, scoring, weights, self._dependence)


def _table(rows: Sequence[Mapping[str, float]], names: Sequence[str]) -> np.ndarray:
    """[row, name], with NaN where a row lacks the name."""
    columns = {name: column for column, name in enumerate(names)}
    table = np.full((len(rows), len(names)), np.nan)
    places = np.fromiter(map(columns.__getitem__, chain.from_iterable(rows)), int)
    values = np.fromiter(chain.from_iterable(row.values() for row in rows), float)
    table[np.arange(len(rows)).repeat([*map(len, rows)]), places] = values
    return table


def _prior_slope(name: str) -> tuple[float, float]:
    return slope_of(name, _SLOPES) or (0.0, 0.0)
