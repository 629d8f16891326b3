"""A strategy and a problem to the request that starts an attempt."""

from dataclasses import replace

from mgv_llm.answers import AnswerForm, visible
from mgv_llm.answers.form import NOTHING
from mgv_llm.core.config import Strategy
from mgv_llm.core.config.strategy import KINDS
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.context import Context
from mgv_llm.generate.programs import FENCE


def first_request(
    context: Context, strategy: Strategy, allowance: float = 1.0, thinking_tokens: int | None = None
) -> Request:
    """Greedy, with the strategy's examples and then the store's, the most similar last."""
    form = strategy.form
    recalled = [each.memory for each in context.task.recalled if form in each.memory.examples][
        : strategy.recall
    ]
    examples = [(example.question, example.solution) for example in strategy.examples]
    examples += [(memory.question, memory.examples[form]) for memory in reversed(recalled)]
    thinks = context.abilities.thinks and strategy.think
    # A thinking part comes first in a reply, so nothing may be put before it.
    opening = strategy.opening if context.abilities.continues and not thinks else ""

    def asked(question: str) -> str:
        return strategy.prompt.replace("{question}", question)

    def shown(solution: str) -> str:
        return f"{FENCE}python\n{solution}\n{FENCE}" if form == "code" else f"{opening} {solution}".lstrip()

    turns = tuple((asked(question), shown(solution)) for question, solution in examples)
    instructions = context.config.task.instructions or ""
    own = context.task.question.removeprefix(f"{instructions}\n\n" if instructions else "")
    question = stated_question(own, instructions, context.task.answer_form)
    # The fence that ends a program looks like the one that starts it, so it can be a stop only after that.
    stop = strategy.stop if form != "code" else (FENCE, *strategy.stop) if FENCE in opening else ()
    limit = strategy.max_tokens + thinks * (thinking_tokens or context.config.generation.thinking_tokens)
    return Request(
        Prompt(asked(question), strategy.system, turns, opening, strategy.think),
        max_tokens=max(round(limit * allowance), 1),
        stop=(*stop, *KINDS[strategy.kind].pauses_at) if context.abilities.continues else stop,
    )


def stated_question(question: str, instructions: str, form: AnswerForm | None) -> str:
    """The question with its task. What all rows share comes first, so that it is read only once."""
    parts = [question, wanted(form)] if form else [question]
    return "\n\n".join(filter(None, [instructions, *(parts[::-1] if form and form.labels else parts)]))


def wanted(form: AnswerForm) -> str:
    """The sentence that asks for an answer in this form, written so that it is easy to read back."""
    labels = ", ".join(f'"{label}"' if "," in label else label for label in form.labels)
    among = f" Each must be one of: {labels}." if labels else " Give each by its letter." * bool(form.options)
    match form.kind:
        case "option":
            return "Answer with the letter of the right option."
        case "label":
            return f"The answer must be exactly one of: {labels}."
        case "rating":
            return f"The answer must be a whole number from {form.labels[0]} to {form.labels[-1]}."
        case "number":
            return f"The answer must be a number{f', in {form.unit}' * bool(form.unit)}."
        case "parts":
            count = form.count or "several"
            return f"The answer has {count} parts. Give them in order, with commas between them.{among}"
        case "set":
            return (
                f"Give every item that belongs in the answer, with commas between them, or {NOTHING}.{among}"
            )
        case "literal":
            return "Write the answer as a Python literal, on one line."
    return "Write the answer on one line, with no explanation after it."


def follow_up(prompt: Prompt, reply: str, message: str) -> Prompt:
    """The conversation one turn on. It extends the attempt's own prompt, which is therefore cached."""
    said = visible(reply)
    turn = (prompt.message, (said if said.startswith(prompt.opening) else prompt.opening + said).strip())
    return replace(prompt, message=message, turns=(*prompt.turns, turn), opening="")
