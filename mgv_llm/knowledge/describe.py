"""What has been learned, in plain words."""

from collections.abc import Iterator

from mgv_llm.core.config import Config
from mgv_llm.core.config.thinking import QUICK, for_thinker, is_quick
from mgv_llm.core.records.policy import ENOUGH_TO_CALIBRATE, READINGS, Policy, Trust
from mgv_llm.knowledge.knowledge import Knowledge
from mgv_llm.knowledge.store import Store
from mgv_llm.monitor.cues import KNOWING
from mgv_llm.verify.scope import KIND_NAMES
from mgv_llm.verify.witnesses import RELATIONS

_SIGNALS = {
    "self_check": "Asking the model",
    "reasoning_utility": "The reasoning utility",
    "hidden:": "The hidden-state probe",
}


_ENOUGH_TO_TELL = 20  # episodes


def as_stored(store: Store, model: str, config: Config) -> Config:
    """The config with the strategies that the model ran under. Only its attempts say whether it thinks."""
    unlabelled = filter(None, map(store.episode, store.unlabelled_ids(model, _ENOUGH_TO_TELL)))
    results = [*store.training(model, _ENOUGH_TO_TELL), *unlabelled]
    attempts = [attempt for result in results for attempt in result.trace.attempts]
    skipped = any(is_quick(attempt.strategy) for attempt in attempts)
    thinks = skipped or any(x.signals.closed is not None or x.signals.thought_tokens for x in attempts)
    return for_thinker(config, skipped) if thinks else config


def describe(knowledge: Knowledge, episodes: int) -> str:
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
        "Thoughts": _thoughts(policy),
        "Strategies": _strategies(policy),
    }
    for title, sentences in sections.items():
        if told := [f"  {sentence}" for sentence in sentences]:
            lines += ["", title, *told]
    return "\n".join(lines)


def _agent(policy: Policy) -> Iterator[str]:
    agent = policy.agent
    if agent.calibrated:
        yield "Confidence is calibrated, for problems like the labelled ones."
    elif agent.held_out and agent.held_out.count >= ENOUGH_TO_CALIBRATE:
        yield "Confidence is not calibrated: it failed its check on held-out episodes."
    else:
        yield f"Confidence is not calibrated yet: that takes {ENOUGH_TO_CALIBRATE} labelled answers."
    if not policy.labels:
        yield "A mistake that every method shares looks like a right answer. Ten labels would show it."
    if held := agent.held_out:
        ranks = (
            ""
            if held.auroc is None
            else f", and ranks a right answer above a wrong one {held.auroc:.0%} of the time"
        )
        yield f"On {held.count} held-out answers it is off by {held.ece * 100:.1f} points on average{ranks}."
    for signal, nats in policy.signal_worth.items():
        verdict = ", which does not earn its cost, so it is skipped" * (signal in policy.dropped)
        yield f"{_SIGNALS[signal]} says {nats:.3f} nats about an answer{verdict}."
    echoes = zip(policy.trust.dependence.echoes, RELATIONS, strict=True)
    shares = ", ".join(f"{echo / (1 + echo):.0%} for {relation}" for echo, relation in echoes)
    yield f"How often an attempt only echoes an earlier answer, right or wrong: {shares}."
    if agent.median_confidence is not None and agent.median_fok is not None:
        yield (
            f"The retrieval controller's thresholds start at confidence {agent.median_confidence:.2f} "
            f"and feeling of knowing {agent.median_fok:.2f}."
        )


def _tasks(trust: Trust) -> Iterator[str]:
    if trust.slopes.get("length", (0, 0))[0] < -0.1:
        yield "Failure is likelier with a long problem."
    if KNOWING in trust.cue_norms and trust.slopes[KNOWING][0] > 0:
        yield "Failure is likelier when the model is unsure at a glance."
    for kind, answers in trust.stock_answers.items():
        for answer, share in answers.items():
            if share > 0.5:
                yield f"Asked for {KIND_NAMES[kind]}, the model says {answer} {share:.0%} of the time."


def _thoughts(policy: Policy) -> Iterator[str]:
    for kind, rule in policy.exits.items():
        if rule.thoughts:
            yield (
                f"Asked for {KIND_NAMES[kind]}, a thought ends at a threshold of {rule.knowing:.1%} for "
                f"knowing, and is given up at {rule.against:.1%} against. That was learned from "
                f"{rule.thoughts:,} thoughts, of which {rule.checks:,} were left to finish as checks."
            )
        for depth, record in policy.shortcuts[kind].items():
            if record.checks:
                answers = "quick answers" if depth == QUICK else f"answers at {depth} effort"
                yield (
                    f"Asked for {KIND_NAMES[kind]}, deeper thought overturned {record.overturned:,} of "
                    f"{record.checks:,} {answers}."
                )


def _strategies(policy: Policy) -> Iterator[str]:
    knowledge, trust = policy.strategy, policy.trust
    basis = "by the labels and agreement" if policy.labels else "by agreement alone"
    for kind, skills in trust.skills.items():
        if tried := [name for name, skill in skills.items() if skill.tries]:
            yield f"Asked for {KIND_NAMES[kind]}, it answers at {policy.thresholds[kind]:.0%} confidence:"
        for name in sorted(tried, key=lambda name: -trust.chance(kind, name)):
            yield (
                f"  {name}: tried {skills[name].tries:,} times; {basis} it knows the answer "
                f"{trust.chance(kind, name):.0%} of the time, in {trust.profiles[name].tokens:.0f} tokens."
            )
        if len(tried) > 1:
            easy, hard = (
                max(tried, key=lambda name: trust.chance(kind, name, skills[name].suits[reading]))
                for reading in READINGS
            )
            where = f" where a problem looks easy, and {hard} where it looks hard" * (easy != hard)
            yield f"  The most reliable is {easy}{where}."
    if untried := [
        name for name in trust.profiles if not any(own[name].tries for own in trust.skills.values())
    ]:
        yield f"Not tried: {', '.join(untried)}."
    for name, fluency in knowledge.fluency.items():
        yield f"{name} is cut when it stays below {fluency.floor:.2f} nats a token."
    for diagnosis, record in sorted(knowledge.record.items()):
        best, tally = max(record.items(), key=lambda item: item[1].right / (item[1].tries + 2))
        if tally.right:
            named = diagnosis.replace("_", " ")
            yield f"For the flavell controller, {best} does best on {named} ({tally.right} of {tally.tries})."
