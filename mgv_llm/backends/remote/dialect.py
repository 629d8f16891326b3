"""What one server understands, and a request in those terms."""

import re
from dataclasses import dataclass, field, replace

from mgv_llm.answers.reply import visible
from mgv_llm.backends.remote.client import Json
from mgv_llm.backends.remote.raw import RawRoute
from mgv_llm.backends.templates import Template
from mgv_llm.core.protocol.requests import DOCUMENT_STOP, Prompt, Reasoning, Request
from mgv_llm.core.protocol.stops import END_THINK, is_thinking

SHORT = 16  # tokens: the highest minimum that servers are known to set, and too few to think in
SAMPLING = ("temperature", "top_p", "seed")
LEAST_BUDGET = 1024  # tokens that Anthropic's budget for a thought must have
_BUDGET_SHARES: dict[Reasoning | None, float] = {"low": 0.25, "medium": 0.5, "high": 0.85, None: 0.85}
_BUDGETS: dict[Reasoning | None, int] = {"low": 1024, "medium": 4096}  # tokens; "high" is left unlimited
_ANY = 2**31  # tokens
_BRIEF = 32  # tokens of a glance or a probe, which is over too soon to need a stream
_MOST_STOPS = 4  # OpenAI's limit
# The server's tokenizer is out of reach, so these are the spellings of the common model families.
_SPECIAL = re.compile(
    r"<(?=[|｜][^\s<>]{1,60}>|\w{1,30}\|>|/?(?:seed:\w+|s|bos|eos|pad|unk|(?:start|end)_of_\w+|extra_id_\d+)>)"
    r"|\[(?=/?(?:INST|SYSTEM_PROMPT|AVAILABLE_TOOLS|TOOL_CALLS|TOOL_RESULTS|THINK|gMASK)\])"
)


@dataclass(frozen=True, slots=True)
class Thinking:
    """How a model thinks, and what control there is over it."""

    least: Json = field(default_factory=dict)  # what makes it think as little as it can
    stops: bool = False  # and that is not at all
    effort: bool = False  # the server takes `reasoning_effort`, or the template has such an option
    budget: str = ""  # the parameter that limits a thought's tokens, where one was seen to work
    hidden: bool = False  # it shows only in the bill
    opened: bool = False  # the template writes <think>, so that the reply does not
    on: Json = field(default_factory=dict)  # what makes it think, where it does not by itself
    budgeted: bool = False  # what makes it think is a budget of tokens, which must be less than the limit
    unsampled: bool = False  # while it thinks, it takes no sampling settings and gives no log-probabilities


@dataclass(frozen=True, slots=True)
class Dialect:
    """The defaults ask the least of a server. The survey turns on what it finds."""

    model: str
    maker: str = ""  # the server's software, where its list of models says
    chat: bool = True
    raw: RawRoute | None = None  # with one, `chat` is false and the prompt is the chat template's text
    limit: str = "max_tokens"  # the name of that parameter
    least_tokens: int = 1  # the range of its values
    most_tokens: int | None = None
    context: int | None = None  # the most tokens for a prompt and its reply together
    frame: int = 0  # the tokens of a prompt of one line, with all that the template adds
    accepts: frozenset[str] = frozenset()  # of temperature, top_p, seed and the system role
    top_k: int = 0
    raw_greedy: bool = True  # log-probabilities at temperature 0 are those of the raw logits
    raw_sampled: bool = True  # and so are those at other temperatures and under top-p
    scores: bool = False
    continuing: Json | None = None  # what makes it carry on from an opening
    stops: bool = False  # stop strings can be left to it
    streaming: Json | None = None
    hangs_up: bool = False  # a stream may be closed early, since that loses no count that matters
    free: bool = False  # calls seem to cost no money
    thinking: Thinking | None = None  # of a model that is known to think

    @property
    def template(self) -> Template | None:
        return self.raw.template if self.raw else None

    def call(self, body: Json) -> tuple[str, Json]:
        """Where a request goes, and in what shape."""
        path = "/chat/completions" if self.chat else "/completions"
        return self.raw.call(body) if self.raw else (path, body)

    def has_signals(self, request: Request) -> bool:
        """Whether log-probabilities are wanted, and the sampling settings leave them as they are."""
        if not (self.top_k and wants_signals(request)) or self._is_unsampled(request):
            return False
        if request.temperature == 0:
            return self.raw_greedy
        return self.raw_sampled or (request.temperature == request.top_p == 1 and not request.top_k)

    def will_think(self, request: Request) -> bool:
        return self.thinking is not None and (request.prompt.think or not self.thinking.stops)

    def hides_thought(self, request: Request) -> bool:
        return self.thinking is not None and self.thinking.hidden and self.will_think(request)

    def is_pointless(self, request: Request) -> bool:
        """Whether a few tokens would all go on thinking, of which nothing is wanted or nothing is shown."""
        is_unread = self.hides_thought(request) or not request.prompt.think
        return request.max_tokens < SHORT and self.will_think(request) and is_unread

    def tokens_in(self, prompt: Prompt) -> int:
        """A generous estimate, since the server's tokenizer is out of reach."""
        text = prompt.as_document() + prompt.opening
        return self.frame + len(text.encode(errors="replace")) // 3 + 8 * len(prompt.turns)

    def room_for(self, prompt: Prompt) -> int:
        """The most tokens to ask for, by the limits that the server has stated."""
        most = self.most_tokens or _ANY
        if self.context is None:
            return most
        # A long prompt's estimate could cost the reply much of its room, so the server is left to count it.
        guess = self.tokens_in(prompt)
        return min(most, self.context - guess if guess <= self.context // 4 else self.context)

    def opening_of(self, prompt: Prompt) -> str:
        """The opening as it is sent. Some templates drop white space at its end, and Claude refuses it."""
        return prompt.opening.rstrip() if self.chat and self.continuing is not None else prompt.opening

    def stops_of(self, request: Request) -> tuple[str, ...]:
        return request.stop if self.chat or self.raw else (*request.stop, DOCUMENT_STOP)

    def rendered(self, request: Request) -> tuple[str, str]:
        """The prompt for a completion, and the "<think>" that its reply lacks if it opens a thought."""
        prompt = request.prompt
        if self.template:
            return self.template.text(prompt, request.reasoning, _shield_with_markers)
        if self.raw:
            return self.raw.render(self._messages(prompt)), ""
        gap = " " if prompt.opening[:1].strip() else ""
        return shield(prompt.as_document() + gap + prompt.opening), ""

    def body(self, request: Request, max_tokens: int) -> Json:
        """The request in OpenAI's shape."""
        prompt = replace(request.prompt, opening=self.opening_of(request.prompt))
        body: Json = {"model": self.model, self.limit: max_tokens, **self._sampling(request)}
        if self.chat:
            body["messages"] = self._messages(prompt)
            body |= self._effort(request, max_tokens) | (self.continuing or {} if prompt.opening else {})
        else:
            body["prompt"] = self.rendered(request)[0]
        if self.has_signals(request):
            body |= {"logprobs": True, "top_logprobs": self.top_k} if self.chat else {"logprobs": self.top_k}
            if self.maker == "openrouter":  # which would else pick any provider, with or without them
                body["provider"] = {"require_parameters": True}
                if not request.temperature:  # a needless seed would rule out more providers
                    body.pop("seed", None)
        if theirs := self._server_stops(request):
            body["stop"] = theirs
        may_end_early = self.hangs_up and (request.cut or len(theirs) < len(self.stops_of(request)))
        if request.score and self.scores:
            body["prompt_logprobs"] = 0  # which no stream carries
        elif self.streaming is not None and (may_end_early or max_tokens > _BRIEF):
            body.update(self.streaming, stream=True)  # so that a long reply can be told from a dead server
        return body

    def _sampling(self, request: Request) -> Json:
        """A setting that nobody chose is left out, so that the server applies the model's recommended one."""
        if self._is_unsampled(request):
            return {}
        settings = {"temperature": request.temperature, "top_p": request.top_p, "seed": request.seed % 2**31}
        distorts = self.has_signals(request) and not self.raw_sampled
        if request.usual_sampling and not distorts and (not self.raw or self.raw.has_defaults):
            del settings["top_p"]
            # Some models that do not think are greedy by default, and their samples would all agree.
            if request.temperature and self.will_think(request):
                del settings["temperature"]
        sent = {name: value for name, value in settings.items() if name in self.accepts}
        return sent | {"top_k": request.top_k} if request.top_k else sent  # a hosted API may refuse this one

    def _server_stops(self, request: Request) -> list[str]:
        """A server would also stop inside a thought, and at white space before the reply's first word."""
        opening = self.opening_of(request.prompt)
        if not self.stops or is_thinking(opening) or (self.will_think(request) and END_THINK not in opening):
            return []
        has_begun = self.raw and visible(opening).strip()
        stops = [stop for stop in self.stops_of(request) if has_begun or not stop[0].isspace()]
        return stops if self.raw else stops[:_MOST_STOPS]

    def _is_unsampled(self, request: Request) -> bool:
        return self.thinking is not None and self.thinking.unsampled and request.prompt.think

    def _effort(self, request: Request, max_tokens: int) -> Json:
        if (thinking := self.thinking) is None:
            return {}
        if not request.prompt.think or (thinking.budgeted and max_tokens <= LEAST_BUDGET):
            return thinking.least
        if thinking.budgeted:
            return budget_of(max(int(max_tokens * _BUDGET_SHARES[request.reasoning]), LEAST_BUDGET))
        if thinking.budget and request.reasoning in _BUDGETS:
            return thinking.on | {thinking.budget: _BUDGETS[request.reasoning]}
        graded = request.reasoning and thinking.effort
        return thinking.on | {"reasoning_effort": request.reasoning} if graded else thinking.on

    def _messages(self, prompt: Prompt) -> list[dict[str, str]]:
        folds = prompt.system and "system" not in self.accepts
        messages = (replace(prompt, system="") if folds else prompt).as_messages()
        if folds:
            messages[0]["content"] = f"{prompt.system}\n\n{messages[0]['content']}"
        if prompt.opening and self.continuing is not None:
            messages.append({"role": "assistant", "content": prompt.opening})
        return [{**message, "content": shield(message["content"])} for message in messages]


def wants_signals(request: Request) -> bool:
    """Log-probabilities cost the client five times what the text does. One token is asked for their sake."""
    return request.needs_signals or request.max_tokens <= 1


def budget_of(tokens: int) -> Json:
    return {"thinking": {"type": "enabled", "budget_tokens": tokens}}


def _shield_with_markers(text: str) -> str:
    """A template writes the real markers itself, so those in a question are only text."""
    return re.sub("<(?=/?think>)", "<\u200b", shield(text))


def shield(text: str) -> str:
    """Valid Unicode, with a zero-width space in each spelled special token so that it stays text."""
    return _SPECIAL.sub("\\g<0>\u200b", text.encode("utf-8", "replace").decode())
