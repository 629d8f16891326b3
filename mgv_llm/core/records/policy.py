"""What has been learned about one model, in the form that the controllers act on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from mgv_llm.core.config.escalation import is_larger
from mgv_llm.core.rational.agreement import Dependence
from mgv_llm.core.rational.regression import Weights, logit, sigmoid
from mgv_llm.core.records.task import TASK_KINDS

ENOUGH_TO_ASSESS = 20  # problems before knowledge replaces raw feeling
ENOUGH_TO_CALIBRATE = 50  # labels
EASY, HARD = READINGS = ("easy", "hard")  # how a problem looks beside the others of its run

Norms = dict[str, tuple[float, float]]  # the mean and the spread of some cues or signals


@dataclass(frozen=True, slots=True)
class Fluency:
    """Token log-probabilities under one strategy. The defaults cut only a plain collapse."""

    floor: float = -2.5  # the mean that nearly every right attempt beats
    mean: float = -0.7
    spread: float = 0.8  # of that mean, between attempts
    noise: float = 1.2  # between the tokens of one attempt


@dataclass(frozen=True, slots=True)
class Tally:
    right: int = 0
    tries: int = 0

    def plus(self, right: bool) -> "Tally":
        return Tally(self.right + right, self.tries + 1)


@dataclass(frozen=True, slots=True)
class Quality:
    """How well confidence predicts correctness."""

    count: int
    auroc: float | None
    ece: float
    brier: float


@dataclass(frozen=True, slots=True)
class Skill:
    """One strategy on one kind of task."""

    level: float  # the log-odds that it knows the answer, before any cue or signal
    doubt: float  # the standard deviation of that
    answers: float  # the share of its attempts that end in an answer
    tries: int = 0
    suits: dict[str, float] = field(default_factory=dict)  # the log-odds that each reading adds


@dataclass(frozen=True, slots=True)
class StrategyProfile:
    """What one strategy's attempts are usually like, right or wrong."""

    tokens: float  # generated
    cost: float  # with its prompt, in generated tokens
    evidence: float = 0.0  # the mean log-odds that its signals add
    norms: Norms = field(default_factory=dict)
    longest: int | None = None  # the tokens within which nearly all end, once enough have been seen
    overruns: float = 0.0  # the share that were still unfinished when they had no more room


@dataclass(frozen=True, slots=True)
class Trust:
    """How far an attempt is to be believed."""

    skills: dict[str, dict[str, Skill]]  # by kind of task, then strategy
    profiles: dict[str, StrategyProfile]
    slopes: dict[str, tuple[float, float]]  # a cue or signal adds first × its value + second, in log-odds
    dependence: Dependence
    # By kind of task, the answers that the model gives to many different questions, and to what share.
    stock_answers: dict[str, dict[str, float]] = field(default_factory=dict)
    cue_norms: Norms = field(default_factory=dict)

    def score(self, features: Mapping[str, float]) -> float:
        """The log-odds that these cues or signals add. One that is missing adds nothing."""
        total, slopes = 0.0, self.slopes
        for name, value in features.items():
            if found := slopes.get(name) or slope_of(name, slopes):
                total += found[0] * value + found[1]
        return total

    def expected(self, kind: str, name: str, outlook: float = 0.0) -> float:
        """The log-odds that an attempt not yet written will know the answer, where the cues add `outlook`."""
        return self.skills[kind][name].level + self.profiles[name].evidence + outlook

    def best(self, kind: str) -> str:
        """The most reliable strategy that has been tried on this kind of task, or else of any."""
        skills = {name: skill for name, skill in self.skills[kind].items() if not is_larger(name)}
        tried = [name for name, skill in skills.items() if skill.tries]
        return max(tried or skills, key=lambda name: self.expected(kind, name))

    def chance(self, kind: str, name: str, outlook: float = 0.0) -> float:
        """P(a first attempt under a strategy ends in an answer, and knows it)."""
        return self.skills[kind][name].answers * sigmoid(self.expected(kind, name, outlook))


def slope_of(name: str, slopes: Mapping[str, tuple[float, float]]) -> tuple[float, float] | None:
    """A key `name:` covers every `name:anything` that has no slope of its own."""
    return slopes.get(name) or slopes.get(name.partition(":")[0] + ":")


@dataclass(frozen=True, slots=True)
class Scope:
    """What a set of labelled problems was like. What their labels show holds only for problems like them."""

    kinds: dict[str, int] = field(default_factory=dict)  # how many there were of each kind of task
    norms: dict[str, Norms] = field(default_factory=dict)  # of their cues, by kind


def capped(chance: float, surest: float) -> float:
    """A chance brought under a ceiling. Low chances hardly change, and high ones keep their order."""
    return chance - (1 - surest) * chance**8


def calibration_features(chance: float, kind: str, answers: int) -> dict[str, float]:
    """What the correction of confidence is given, of a leader with this chance among so many `answers`."""
    return {
        "odds": logit(chance),
        "low_odds": min(logit(chance), 0.0),
        "answers": math.log(answers),
        **{f"kind:{each}": float(each == kind) for each in TASK_KINDS},
    }


@dataclass(frozen=True, slots=True)
class AgentKnowledge:
    """What gold answers, and a larger model, have shown of this model's confidence and feelings."""

    correction: Weights | None = None  # from the log-odds that agreement gives to those that gold bears out
    surest: float = 1.0  # the most that may be claimed
    calibrated: bool = False  # for problems within the scope
    scope: Scope = field(default_factory=Scope)
    held_out: Quality | None = None
    median_fok: float | None = None
    median_confidence: float | None = None
    forgetting: float | None = None  # the share of confident answers that proved wrong
    typical_tokens: float | None = None  # generated on a solved problem

    def corrected(self, chance: float, kind: str, answers: int = 1) -> float:
        """The confidence in an answer that has this chance by agreement, among so many different ones."""
        return capped(self.scaled(chance, kind, answers), self.surest)

    def scaled(self, chance: float, kind: str, answers: int) -> float:
        """The same, before the ceiling."""
        return (
            self.correction.probability(calibration_features(chance, kind, answers))
            if self.correction
            else chance
        )


@dataclass(frozen=True, slots=True)
class StrategyKnowledge:
    """What gold answers have shown of fluency and diagnoses."""

    fluency: dict[str, Fluency]
    record: dict[str, dict[str, Tally]]  # by diagnosis, then strategy


@dataclass(frozen=True, slots=True)
class ExitRule:
    """The readings of the Monitor's two counters that end a thought, on one kind of task."""

    knowing: float
    against: float
    thoughts: int  # that it was learned from
    checks: int  # those among them that were left to finish past an exit


@dataclass(slots=True)
class Shortcut:
    """The record of answering at one depth of thinking, on one kind of task."""

    answers: int = 0  # problems on which it came to a single answer
    cost: float = 0.0  # of all its attempts, in generated tokens
    checks: int = 0  # answers that would have stood, and were followed by deeper thought
    overturned: int = 0


@dataclass(frozen=True, slots=True)
class Policy:
    """Flavell's knowledge of the agent, of tasks and of strategies. With no episodes, it holds the priors."""

    labels: int
    unlabelled: int  # problems of which only the attempts are known
    trust: Trust
    agent: AgentKnowledge
    strategy: StrategyKnowledge
    thresholds: dict[str, float]  # by kind of task: the confidence at which an answer is given
    glance_thresholds: dict[str, float]  # by kind of task: the feeling of knowing that lets a glance stand
    exits: dict[str, ExitRule]  # by kind of task
    shortcuts: dict[str, dict[str, Shortcut]]  # by kind of task, then depth
    tested: dict[str, int] = field(default_factory=dict)  # by kind of task: problems with gold or two answers
    signal_worth: dict[str, float] = field(default_factory=dict)  # nats that a costly signal says an answer
    dropped: tuple[str, ...] = ()  # signals that did not earn their cost

    @property
    def seen(self) -> int:
        return self.labels + self.unlabelled
