"""How far to believe each strategy, cue and signal: from gold where there is some, else from agreement."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, rel_entr

from mgv_llm.core.config import Config
from mgv_llm.core.config.escalation import LARGER, is_larger
from mgv_llm.core.config.strategy import RECALL
from mgv_llm.core.rational import agreement
from mgv_llm.core.rational.agreement import Cases, Dependence, DependencePrior, Estimate, Scoring
from mgv_llm.core.rational.regression import logit, table_of
from mgv_llm.core.records.policy import (
    READINGS,
    Skill,
    StrategyProfile,
    Trust,
    calibration_features,
    slope_of,
)
from mgv_llm.core.records.result import Episode
from mgv_llm.core.records.task import TASK_KINDS, USUAL_OPTIONS
from mgv_llm.knowledge.strategy_profiles import profiles_of, stock_answers
from mgv_llm.monitor.cues import KNOWING, norms_of, reading_of, relative
from mgv_llm.verify.witnesses import RELATIONS, answered, case_of, evidence_of, method_of

Term = tuple[str, ...]  # a strategy's skill is a sum of terms, each of which starts with its spread's name

_GOLD_LATITUDE = 5  # labels that double the prior variance of the finer terms, up to a limit
_LEAST_SCALE = 0.25
_MOST_AGREEMENT = 300  # problems; more would not make a noisy witness any less biased
_MOST_WITNESSES = 5  # of an unlabelled problem; the hardest have dozens, and would outweigh the rest
_GOLD_OVERRIDES = 10  # labels at which agreement counts a quarter as much
_USUALLY_ANSWERS = 0.95


class TrustFit:
    """The episodes laid out once, so that they can be fitted whole or with some held out."""

    def __init__(self, episodes: Sequence[Episode], config: Config) -> None:
        self._config, self._episodes, priors = config, episodes, config.priors
        self._slopes = priors.every_slope
        self._profiles, self._stock = profiles_of(episodes, config), stock_answers(episodes)
        self._cue_norms = norms_of([episode.cues for episode in episodes])
        self._witnesses = [answered(each, None if each.graded else _MOST_WITNESSES) for each in episodes]
        self._has_sureness = any(KNOWING in episode.cues for episode in episodes)
        self._reports = [(at, attempt) for at, own in enumerate(self._witnesses) for attempt in own]
        self._graded = np.array([episode.graded for episode in episodes], bool)
        labels, rest = int(self._graded.sum()), int((~self._graded).sum())
        faith = min(1.0, _MOST_AGREEMENT / max(rest, 1)) / (1 + labels / _GOLD_OVERRIDES) ** 2
        self._weights = np.where(self._graded, 1.0, faith) * [
            each.graded or len(own) > 1 for each, own in zip(episodes, self._witnesses, strict=True)
        ]
        self._dependence = DependencePrior(
            Dependence((*priors.echoes, priors.glance_echo), priors.ease_spread),
            priors.dependence_spreads,
            tuple(floor / (1 + labels / 100) for floor in priors.dependence_floors),
        )
        self._each_case = [
            case_of(own, each.form, self._stock.get(each.form.kind, {}), config.strategies, each.graded)
            for each, own in zip(episodes, self._witnesses, strict=True)
        ]
        self._cases = Cases(self._each_case, len(RELATIONS))
        self._lay_out_scores(labels)

    def trust(self) -> Trust:
        estimate = self._fit(self._weights)
        slopes = {name: (slope, -slope * neutral) for name, (slope, neutral) in self._slopes.items()}
        changes = zip(self._names, estimate.weights[len(self._terms) :].tolist(), self._centres, strict=True)
        for name, change, centre in changes:
            slope, neutral = self._prior_slope(name)
            slopes[name] = round(slope + change, 6), round(-slope * neutral - change * centre, 6)
        trust = Trust(
            self._skills(estimate), self._profiles, slopes, estimate.dependence, self._stock, self._cue_norms
        )
        return replace(trust, profiles=self._with_evidence(trust))

    def _with_evidence(self, trust: Trust) -> dict[str, StrategyProfile]:
        """The profiles, each with what its signals usually add. One that is seldom tried is like the rest."""
        added, found = self._added(trust, self._values), defaultdict(list)
        of_signals = added[:, ~self._is_cue].sum(1).tolist()
        for (_, attempt), score in zip(self._reports, of_signals, strict=True):
            found[attempt.strategy].append(score)
        # Only a glance has a sureness. Unsure glances must not make untried reasoning look hopeless.
        is_sureness = np.array([name in self._config.priors.glance_slopes for name in self._names], bool)
        of_sureness, profiles = float(added[:, is_sureness].sum()), {}
        for name, profile in self._profiles.items():
            is_glance = method_of(name, self._config.strategies) == RECALL
            usual = (sum(of_signals) - (0.0 if is_glance else of_sureness)) / (len(of_signals) + 2)
            evidence = (sum(found[name]) + 2 * usual) / (len(found[name]) + 2)
            profiles[name] = replace(profile, evidence=round(evidence, 6))
        return profiles

    def held_out(self, folds: int) -> list[tuple[dict[str, float], bool]]:
        """For each graded episode: its leader by a fit that never saw it, and whether that is right."""
        fold_of = np.where(self._graded, np.cumsum(self._graded) % folds, -1)
        predictions = {}
        for fold in range(folds):
            estimate = self._fit(self._weights * (fold_of != fold))
            scores = self._scoring.base + self._scoring.design @ estimate.weights
            chances = self._cases.posterior(scores, estimate.dependence).sum(1)
            for at in np.flatnonzero(fold_of == fold).tolist():
                if truth := self._each_case[at].truth:
                    own = chances[self._cases.firsts[at] :][: len(truth)]
                    kind = self._episodes[at].form.kind
                    features = calibration_features(float(own.max()), kind, len(truth))
                    predictions[at] = features, truth[int(own.argmax())]
        return [predictions[at] for at in sorted(predictions)]

    def tested(self) -> dict[str, int]:
        """For each kind of task, the problems that say anything of how good the model is."""
        rows = zip(self._episodes, self._witnesses, strict=True)
        return dict(Counter(each.form.kind for each, own in rows if each.graded or len(own) > 1))

    def worth(self, trust: Trust, signal: str) -> tuple[float, int]:
        """The nats that a cue or signal says beyond its usual value, and how often it was seen."""
        columns = np.array([name.startswith(signal) for name in self._names], bool)
        seen = np.flatnonzero(~np.isnan(self._values[:, columns]).all(1))
        if not len(seen):
            return 0.0, 0
        added, reports = self._added(trust, self._values[seen]), (self._reports[row] for row in seen.tolist())
        skills = (trust.skills[self._episodes[at].form.kind].get(each.strategy) for at, each in reports)
        parts, scores = added[:, columns].sum(1), added.sum(1) + [x.level if x else 0.0 for x in skills]
        informed, blind = expit(scores), expit(scores - parts + parts.mean())
        return float((rel_entr(informed, blind) + rel_entr(1 - informed, 1 - blind)).mean()), len(parts)

    def _added(self, trust: Trust, values: np.ndarray) -> np.ndarray:
        """The terms of `trust.score`, for a table of [report, cue or signal]."""
        slopes, offsets = np.array([trust.slopes[name] for name in self._names]).reshape(-1, 2).T
        return np.where(np.isnan(values), 0.0, values * slopes + offsets)

    def _skills(self, estimate: Estimate) -> dict[str, dict[str, Skill]]:
        tries, answers = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
        for episode in self._episodes:
            for attempt in episode.attempts:
                tries[episode.form.kind, attempt.strategy] += 1
                answers[episode.form.kind, attempt.strategy] += attempt.answer is not None
        names, weights = [*self._config.strategies], estimate.weights
        skills: dict[str, dict[str, Skill]] = {kind: {} for kind in TASK_KINDS}
        for kind, own in skills.items():
            table = self._marks([self._terms_of(kind, name) for name in names], len(weights))
            changes = (table @ weights).tolist()
            table -= table.mean(0)  # only the differences between strategies matter for exploration
            doubts = np.sqrt(np.abs((table @ estimate.covariance * table).sum(1))).tolist()
            for name, change, doubt in zip(names, changes, doubts, strict=True):
                own[name] = Skill(
                    round(self._prior_level(name) + change, 6),
                    round(doubt, 6),
                    (answers[kind, name] + 4 * _USUALLY_ANSWERS) / (tries[kind, name] + 4),
                    tries[kind, name],
                    {x: round(float(weights[self._terms["reading", x, name]]), 6) for x in READINGS},
                )
        return skills

    def _lay_out_scores(self, labels: int) -> None:
        names = dict.fromkeys([*self._config.strategies, *(attempt.strategy for _, attempt in self._reports)])
        terms = [term for name in names for kind in TASK_KINDS for term in self._terms_of(kind, name)]
        terms += [("reading", reading, name) for name in names for reading in READINGS]
        self._terms = {term: place for place, term in enumerate(dict.fromkeys(terms))}
        enabled = self._config.monitor.enabled  # weights on cues that will be missing would only mislead
        cues = [relative(episode.cues, self._cue_norms) if enabled else {} for episode in self._episodes]
        evidence = [
            row
            for at, own in enumerate(self._witnesses)
            for row in evidence_of(own, self._profiles, cues[at])
        ]
        self._names = sorted(name for name in set[str]().union(*evidence) if slope_of(name, self._slopes))
        cue_names = set[str]().union(*cues)
        self._is_cue = np.array([name in cue_names for name in self._names], bool)
        self._values = values = table_of(evidence, self._names)
        centres = np.nanmean(values, 0) if len(values) else np.zeros(0)
        scales = np.maximum(np.nanstd(values, 0), _LEAST_SCALE) if len(values) > 8 else np.ones_like(centres)
        self._centres = centres.tolist()
        slopes, neutrals = np.array([*map(self._prior_slope, self._names)]).reshape(-1, 2).T
        sorts: dict[tuple[str, str, str], int] = {}  # reports of one kind, reading and strategy share terms
        sort_of = [
            sorts.setdefault((self._episodes[at].form.kind, reading_of(cues[at]), each.strategy), len(sorts))
            for at, each in self._reports
        ]
        rows = [self._terms_of(kind, name) | {("reading", reading, name): 1} for kind, reading, name in sorts]
        levels = np.array([self._prior_level(name) for *_, name in sorts])[sort_of]
        self._scoring = Scoring(
            levels + np.nan_to_num(values - neutrals) @ slopes,
            np.hstack([self._marks(rows, len(self._terms))[sort_of], np.nan_to_num(values - centres)]),
            self._spreads(labels, scales),
        )

    def _spreads(self, labels: int, scales: np.ndarray) -> np.ndarray:
        """Agreement says little, so it is kept near the priors. Gold can afford to stray further."""
        usual = self._config.priors.spreads | self._config.priors.assumed_spreads
        usual |= {"strategy": usual["strategy_with_labels"]} if labels else {}
        usual[LARGER] = self._config.priors.escalation["spread"]
        wider = min(1 + labels / _GOLD_LATITUDE, 8) ** 0.5
        spreads = [usual[x] * (1 if x in ("model", "kind", RECALL) else wider) for x, *_ in self._terms]
        of_slopes = [usual.get(name.partition(":")[0] + ":", usual["slope"] * wider) for name in self._names]
        return np.concatenate([spreads, of_slopes / scales])

    def _terms_of(self, kind: str, name: str) -> dict[Term, float]:
        """The terms of a strategy's skill, each with its weight in the sum."""
        method = method_of(name, self._config.strategies)
        if method == LARGER:
            return {(LARGER, name, kind): 1}
        if method == RECALL and self._has_sureness and kind in USUAL_OPTIONS:
            return {(RECALL, kind): 1}  # among options, its own probability says how able the model is
        # The glance has its own term with a wide prior, so that a bad glance does not lower the other skills.
        of_method = (RECALL, kind) if method == RECALL else ("method", method, kind)
        loading = self._config.priors.loadings.get(method, 1)
        return {("model",): loading, ("kind", kind): loading, of_method: 1, ("strategy", name): 1}

    def _marks(self, rows: Sequence[Mapping[Term, float]], width: int) -> np.ndarray:
        marks = np.zeros((len(rows), width))
        for row, terms in zip(marks, rows, strict=True):
            row[[self._terms[term] for term in terms]] = [*terms.values()]
        return marks

    def _prior_level(self, name: str) -> float:
        if is_larger(name):
            return logit(self._config.priors.escalation["success"])
        strategy = self._config.strategies.get(name)
        return logit(strategy.prior_success) if strategy else 0.0

    def _prior_slope(self, name: str) -> tuple[float, float]:
        return slope_of(name, self._slopes) or (0.0, 0.0)

    def _fit(self, weights: np.ndarray) -> Estimate:
        """Disagreement does not show who is wrong, so a glance's skill may fall far but rise little."""
        estimate = agreement.fit(self._cases, self._scoring, weights, self._dependence)
        risen = [at for term, at in self._terms.items() if term[0] == RECALL and estimate.weights[at] > 0]
        if not risen:
            return estimate
        spreads = self._scoring.spreads.copy()
        spreads[risen] = self._config.priors.assumed_spreads["recall_rise"]
        return agreement.fit(self._cases, replace(self._scoring, spreads=spreads), weights, self._dependence)
