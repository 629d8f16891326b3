"""What has been learned, in plain words."""

from collections.abc import Iterator

from mgv_llm.config import Config
from mgv_llm.config.thinking import for_thinker, is_quick
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.store import Store
from mgv_llm.records.context import token_price
from mgv_llm.records.policy import ENOUGH_TO_CALIBRATE, Policy, Trust
from mgv_llm.records.result import CLOSED
from mgv_llm.verify.testimony import RELATIONS

_CUES = {
    "entropy": "high entropy in the first tokens",
    "first_entropy": "high entropy at the first token",
    "surprisal": "a surprising problem text",
    "length": "a long problem",
    "numbers": "many numbers",
    "fractions": "decimals or fractions",
    "digits": "large numbers",
    "choice": "options to choose from",
}
_SIGNALS = {
    "self_check": "Asking the model",
    "reasoning_utility": "The reasoning utility",
    "hidden:": "The hidden-state probe",
}


_ENOUGH_TO_TELL = 20  # episodes
_KINDS = {"number": "a number", "choice": "one of several options", "yes_no": "yes or no", "text": "text"}


def as_stored(store: Store, model: str, config: Config) -> Config:
    """The config with the strategies that the model ran under. Only its attempts say whether it thinks."""
    unlabelled = filter(None, map(store.episode, store.unlabelled_ids(model, _ENOUGH_TO_TELL)))
    results = [*store.training(model, _ENOUGH_TO_TELL), *unlabelled]
    attempts = [attempt for result in results for attempt in result.trace.attempts]
    skipped = any(is_quick(attempt.strategy) for attempt in attempts)
    thinks = skipped or any(CLOSED in attempt.signals for attempt in attempts)
    return for_thinker(config, skipped) if thinks else config


def describe(knowledge: Knowledge, episodes: int, config: Config) -> str:
    policy = knowledge.policy
    lines = [
        f"{knowledge.model}: {episodes:,} episodes, {knowledge.labels:,} of them labelled and learned from."
    ]
    if not policy.seen:
        return f"{lines[0]}\n  The priors still apply. Solve some problems, with or without their answers."
    if policy.unlabelled:
        lines.append(
            f"{policy.unlabelled:,} more teach by how far their attempts agree, which says less than gold."
        )
    sections = {
        "Agent": _agent(policy),
        "Tasks": _tasks(policy.trust),
        "Strategies": _strategies(policy, config),
    }
    for title, sentences in sections.items():
        lines += ["", title, *(f"  {sentence}" for sentence in sentences)]
    return "\n".join(lines)


def _agent(policy: Policy) -> Iterator[str]:
    agent = policy.agent
    if agent.calibrated:
        yield "Confidence is calibrated."
    elif agent.held_out and agent.held_out.count >= ENOUGH_TO_CALIBRATE:
        yield "Confidence is not calibrated: it failed its check on held-out episodes."
    else:
        yield f"Confidence is not calibrated yet: that takes {ENOUGH_TO_CALIBRATE} labelled answers."
    if held := agent.held_out:
        ranks = (
            ""
            if held.auroc is None
            else f", and ranks a right answer above a wrong one {held.auroc:.0%} of the time"
        )
        yield f"On {held.count} held-out answers it is off by {held.ece * 100:.1f} points on average{ranks}."
    for signal, nats in policy.signal_worth.items():
        verdict = "does not earn its cost and is skipped" if signal in policy.dropped else "is in use"
        yield f"{_SIGNALS[signal]} {verdict} (it says {nats:.3f} nats about an answer)."
    echoes = zip(policy.trust.dependence.echoes, RELATIONS, strict=True)
    shares = ", ".join(f"{echo / (1 + echo):.0%} under {relation}" for echo, relation in echoes)
    yield f"How often a second attempt only echoes the first, right or wrong: {shares}."
    if agent.median_confidence is not None and agent.median_fok is not None:
        yield (
            f"The retrieval controller's thresholds start at confidence {agent.median_confidence:.2f} "
            f"and feeling of knowing {agent.median_fok:.2f}."
        )


def _tasks(trust: Trust) -> Iterator[str]:
    slopes = sorted((trust.slopes[name][0], told) for name, told in _CUES.items() if name in trust.slopes)
    if signs := [told for slope, told in slopes if slope < -0.2]:
        yield f"Failure is likelier with {', '.join(signs)}."
    for kind, answers in trust.stock_answers.items():
        for answer, share in answers.items():
            if share > 0.5:
                yield f"Asked for {_KINDS[kind]}, the model says {answer} {share:.0%} of the time."


def _strategies(policy: Policy, config: Config) -> Iterator[str]:
    knowledge, trust = policy.strategy, policy.trust
    for kind, skills in trust.skills.items():
        if tried := [name for name, skill in skills.items() if skill.tries]:
            price = token_price(config, trust, kind, tried)
            yield f"Asked for {_KINDS[kind]}, it spends 100 tokens if they add {price * 1e4:.2g} points:"
        for name in sorted(tried, key=lambda name: -trust.chance(kind, name)):
            yield (
                f"  {name}: tried {skills[name].tries:,} times; estimated to know the answer "
                f"{trust.chance(kind, name):.0%} of the time, for about {trust.habits[name].cost:.0f} tokens."
            )
    if untried := [
        name for name in trust.habits if not any(own[name].tries for own in trust.skills.values())
    ]:
        yield f"Not tried: {', '.join(untried)}."
    for name, fluency in knowledge.fluency.items():
        yield f"{name} is cut when it stays below {fluency.floor:.2f} nats a token."
    for diagnosis, record in sorted(knowledge.record.items()):
        best, tally = max(record.items(), key=lambda item: item[1].right / (item[1].tries + 2))
        if tally.right:
            named = diagnosis.replace("_", " ")
            yield f"When the diagnosis is {named}, {best} does best ({tally.right} of {tally.tries})."
