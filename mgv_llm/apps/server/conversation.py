"""What a client has said, as a problem for the loop or as a prompt for the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from mgv_llm.apps.server import Refusal
from mgv_llm.core.protocol.requests import Prompt
from mgv_llm.core.records.problem import Problem, fault_of

INSTRUCTING = ("system", "developer")


@dataclass(frozen=True, slots=True)
class Turn:
    role: str  # system, developer, user, assistant or tool
    text: str


@dataclass(frozen=True, slots=True)
class Conversation:
    instructions: str
    turns: tuple[Turn, ...]  # the last is the user's or a tool's
    opening: str = ""  # the start of the reply, where the client has written it

    @classmethod
    def of(cls, said: Sequence[Turn], param: str) -> "Conversation":
        """Raises Refusal, naming `param`, if there is nothing to reply to."""
        turns = [turn for turn in said if turn.role not in INSTRUCTING]
        opening = turns.pop().text if turns and turns[-1].role == "assistant" else ""
        if not (turns and turns[-1].role != "assistant" and turns[-1].text.strip()):
            raise Refusal(400, f"{param}: there must be a last user message that is not empty", param)
        instructions = (turn.text for turn in said if turn.role in INSTRUCTING and turn.text.strip())
        conversation = cls("\n\n".join(instructions), tuple(turns), opening)
        if fault := fault_of(Problem("".join(turn.text for turn in said))):
            raise Refusal(400, fault, param)
        return conversation

    @property
    def message(self) -> str:
        return self.turns[-1].text

    def said_by(self, role: str) -> list[str]:
        return [turn.text for turn in self.turns if turn.role == role]

    def problem(self) -> Problem:
        """The instructions and the last message. Earlier turns go to the model beside it, as turns."""
        prompt = self.prompt()
        return Problem("\n\n".join(filter(None, [prompt.system, prompt.message])))

    def prompt(self, *notes: str) -> Prompt:
        """The turns, joined so that two sides alternate, with `notes` after the instructions."""
        sides = groupby(self.turns, lambda turn: turn.role == "assistant")
        texts = ["\n\n".join(turn.text for turn in side) for _, side in sides]
        greeting = f"You opened this talk with: {texts.pop(0)}" if self.turns[0].role == "assistant" else ""
        system = "\n\n".join(filter(None, [self.instructions, greeting, *notes]))
        return Prompt(texts[-1], system, tuple(zip(texts[:-1:2], texts[1::2], strict=True)), self.opening)
