"""What one server understands, and a request in those terms."""

import re
from dataclasses import dataclass, replace

from mgv_llm.backends.protocol.requests import DOCUMENT_STOP, Prompt, Request
from mgv_llm.backends.remote.client import Json

Parameters = tuple[tuple[str, object], ...]

SHORT = 16  # tokens: the highest minimum that servers are known to set, and too few to think in
SAMPLING = ("temperature", "top_p", "seed")
_MOST_STOPS = 4  # OpenAI's limit
# The server's tokenizer is out of reach, so these are the spellings of the common model families.
_SPECIAL = re.compile(
    r"<(?=[|｜][^\s<>]{1,60}>|\w{1,30}\|>|/?(?:seed:\w+|s|bos|eos|pad|unk|(?:start|end)_of_\w+|extra_id_\d+)>)"
    r"|\[(?=/?(?:INST|SYSTEM_PROMPT|AVAILABLE_TOOLS|TOOL_CALLS|TOOL_RESULTS|THINK|gMASK)\])"
)


@dataclass(frozen=True, slots=True)
class Thinking:
    """How a model thinks, and what control there is over it."""

    least: Parameters = ()  # what makes it think as little as it can
    stops: bool = False  # and that is not at all
    effort: bool = False  # the server takes `reasoning_effort`
    hidden: bool = False  # it shows only in the bill
    opened: bool = False  # the template writes <think>, so that the reply does not
    on: Parameters = ()  # what makes it think, where it does not by itself


@dataclass(frozen=True, slots=True)
class Dialect:
    """The defaults ask the least of a server. The survey turns on what it finds."""

    model: str
    chat: bool = True
    limit: str = "max_tokens"  # the name of that parameter
    least_tokens: int = 1  # the range of its values
    most_tokens: int | None = None
    accepts: frozenset[str] = frozenset()  # of temperature, top_p, seed and the system role
    top_k: int = 0
    raw_greedy: bool = True  # log-probabilities at temperature 0 are those of the raw logits
    raw_sampled: bool = True  # and so are those at other temperatures and under top-p
    scores: bool = False
    continuing: Parameters | None = None  # what makes it carry on from an opening
    echoes: bool = False  # a plain response starts with the opening
    stops: bool = False  # stop strings can be left to it
    streaming: Parameters | None = None
    thinking: Thinking | None = None  # of a model that is known to think

    @property
    def path(self) -> str:
        return "/chat/completions" if self.chat else "/completions"

    def is_raw(self, request: Request) -> bool:
        """Whether this request's log-probabilities are untouched by its sampling settings."""
        if request.temperature == 0:
            return self.raw_greedy
        return self.raw_sampled or (request.temperature == request.top_p == 1 and not request.top_k)

    def will_think(self, request: Request) -> bool:
        return self.thinking is not None and (request.prompt.think or not self.thinking.stops)

    def stops_of(self, request: Request) -> tuple[str, ...]:
        return request.stop if self.chat else (*request.stop, DOCUMENT_STOP)

    def body(self, request: Request, max_tokens: int) -> Json:
        prompt = request.prompt
        body: Json = {"model": self.model, self.limit: max_tokens}
        sampling = zip(SAMPLING, (request.temperature, request.top_p, request.seed % 2**31), strict=True)
        body |= {name: value for name, value in sampling if name in self.accepts}
        if request.top_k:  # only ever the user's own setting, since a hosted API may refuse it
            body["top_k"] = request.top_k
        if self.chat:
            body["messages"] = self._messages(prompt)
            body.update(self.continuing or () if prompt.opening else ())
            body.update(self._effort(request))
        else:
            gap = " " if prompt.opening[:1].strip() else ""
            body["prompt"] = shield(prompt.as_document() + gap + prompt.opening)
        if self.top_k and self.is_raw(request):
            body |= {"logprobs": True, "top_logprobs": self.top_k} if self.chat else {"logprobs": self.top_k}
        stops = self.stops_of(request)
        # A server would also stop at white space before the reply's first word.
        theirs = [stop for stop in stops if self.stops and not stop[0].isspace()][:_MOST_STOPS]
        if theirs:
            body["stop"] = theirs
        if request.score and self.scores:
            body["prompt_logprobs"] = 0  # which no stream carries
        elif self.streaming is not None and (request.cut or len(theirs) < len(stops)):
            body.update(self.streaming, stream=True)
        return body

    def _effort(self, request: Request) -> Parameters:
        if self.thinking is None:
            return ()
        if not request.prompt.think:
            return self.thinking.least
        graded = request.reasoning and self.thinking.effort
        return (*self.thinking.on, *([("reasoning_effort", request.reasoning)] if graded else []))

    def _messages(self, prompt: Prompt) -> list[dict[str, str]]:
        folds = prompt.system and "system" not in self.accepts
        messages = (replace(prompt, system="") if folds else prompt).as_messages()
        if folds:
            messages[0]["content"] = f"{prompt.system}\n\n{messages[0]['content']}"
        if prompt.opening and self.continuing is not None:
            messages.append({"role": "assistant", "content": prompt.opening})
        return [{**message, "content": shield(message["content"])} for message in messages]


def shield(text: str) -> str:
    """Valid Unicode, with a zero-width space in each spelled special token so that it stays text."""
    return _SPECIAL.sub("\\g<0>\u200b", text.encode("utf-8", "replace").decode())
