"""A strategy and a problem to the request that starts an attempt."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from string import ascii_uppercase

from mgv_llm.answers import AnswerForm, FoundAnswer, read_answer, rotated, visible
from mgv_llm.answers.form import NOTHING
from mgv_llm.core.config import Strategy
from mgv_llm.core.config.strategy import KINDS
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.records.context import Context
from mgv_llm.core.records.task import Task
from mgv_llm.generate.programs import FENCE


@dataclass(frozen=True, slots=True)
class Shown:
    """A task as one attempt sees it. Its options may be moved round, to expose a pick that goes by place."""

    task: Task
    rotation: int = 0

    @classmethod
    def of(cls, context: Context, rotation: int) -> "Shown":
        task, form = context.task, context.task.answer_form
        steps = rotation % task.form.options if task.kind == "choice" and task.form.options else 0
        question = steps and context.config.monitor.reorder_options and rotated(task.question, steps)
        if not question or (form and form.kind != "option"):
            return cls(task)
        form = form and replace(form, options=form.options[-steps:] + form.options[:-steps])
        return cls(replace(task, question=question, answer_form=form), steps)

    def read(self, text: str) -> FoundAnswer:
        return self.restored(read_answer(text, self.task.question, self.task.answer_form))

    def restored(self, found: FoundAnswer) -> FoundAnswer:
        """The same answer, in the letters of the user's own order."""
        letters = ascii_uppercase[: self.task.form.options]
        picked = (found.answer or "").split(", ")
        if not (self.rotation and set(picked) <= set(letters)):
            return found
        own = sorted(letters[letters.index(each) - self.rotation] for each in picked)
        return FoundAnswer(", ".join(own), found.marked)


def first_request(context: Context, strategy: Strategy, task: Task | None = None) -> Request:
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
    task = task or context.task
    own = task.question.removeprefix(f"{instructions}\n\n" if instructions else "")
    question = stated_question(own, instructions, task.answer_form, context.config.task.descriptions)
    # The fence that ends a program looks like the one that starts it, so it can be a stop only after that.
    stop = strategy.stop if form != "code" else (FENCE, *strategy.stop) if FENCE in opening else ()
    return Request(
        Prompt(asked(question), strategy.system, turns, opening, strategy.think),
        max_tokens=strategy.max_tokens + thinks * context.config.generation.thinking_tokens,
        stop=(*stop, *KINDS[strategy.kind].pauses_at) if context.abilities.continues else stop,
    )


def stated_question(
    question: str, instructions: str, form: AnswerForm | None, descriptions: Mapping[str, str] | None = None
) -> str:
    """The question with its task. What all rows share comes first, so that it is read only once."""
    meanings = "".join(f"\n- {label}: {meaning}" for label, meaning in (descriptions or {}).items())
    parts = [question, wanted(form) + meanings] if form else [question]
    return "\n\n".join(filter(None, [instructions, *(parts[::-1] if form and form.labels else parts)]))


def wanted(form: AnswerForm) -> str:
    """The sentence that asks for an answer in this form, written so that it is easy to read back."""
    labels = ", ".join(f'"{label}"' if "," in label else label for label in form.labels)
    among = f" Each must be one of: {labels}." if labels else " Give each by its letter." * bool(form.options)
    between = "commas" if form.allowed else "semicolons"  # a free value may hold a comma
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
            return f"The answer has {count} parts. Give them in order, with {between} between them.{among}"
        case "set":
            return f"Give every item that belongs, with {between} between them, or {NOTHING}.{among}"
        case "literal":
            return "Write the answer as a Python literal, on one line."
    return "Write the answer on one line, with no explanation after it."


def follow_up(prompt: Prompt, reply: str, message: str) -> Prompt:
    """The conversation one turn on. It extends the attempt's own prompt, which is therefore cached."""
    said = visible(reply)
    turn = (prompt.message, (said if said.startswith(prompt.opening) else prompt.opening + said).strip())
    return replace(prompt, message=message, turns=(*prompt.turns, turn), opening="")
