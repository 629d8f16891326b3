"""Raw completions, on the servers that show what their chat template writes.

A chat route cannot carry on from an open thought, because many templates close it or refuse it. So the server
renders the conversation, and the reply so far is added to that text, just as our own engine does it.
"""

import json
import re
import secrets
from functools import lru_cache
from typing import Any, Self

from mgv_llm.backends.remote.client import Client, Json
from mgv_llm.backends.remote.faults import Fault, is_refusal
from mgv_llm.backends.templates import KNOWN, TAG, Template
from mgv_llm.core.protocol.requests import Prompt
from mgv_llm.core.protocol.stops import END_THINK

_CHUNK = 32  # tokens
_BLANK = f"zq{secrets.token_hex(4)}zq"  # stands for a message's text, which no user can spell
_NUMBERED_BLANK = re.compile(rf"{_BLANK}(\d+)zq")


class RawRoute:
    """vLLM's, whose calls have the shape of OpenAI's completions. Each subclass says where it differs."""

    maker = "vllm"
    streams = True
    has_defaults = True  # sampling settings that are left out are the model's own

    def __init__(self, client: Client, model: str) -> None:
        self._client, self._model = client, model
        self.template: Template | None = None  # without one, a prompt is rendered with no options
        self.written, self.shows_thought = "", False  # the start of a first reply, and whether it thinks
        self._frame = lru_cache(maxsize=256)(lambda asked: self._render(**json.loads(asked)))

    def render(self, messages: list[Json], **options: Any) -> str:
        """The server renders each shape of conversation once, with blanks where the texts go."""
        blanked = [
            {**each, "content": f"{_BLANK}{index}zq"} if _is_copied(each) else each
            for index, each in enumerate(messages)
        ]
        frame = self._frame(json.dumps({"messages": blanked, "options": options}))
        return _NUMBERED_BLANK.sub(lambda blank: messages[int(blank[1])]["content"], frame)

    def opened(self, written: str, thinks: bool | None) -> Self:
        """Read the template. `written` is a reply's start, whose markers help where the source is hidden."""
        self._client.persist(lambda _: self._read_template(written, thinks), futile=is_refusal)
        return self

    def _read_template(self, written: str, thinks: bool | None) -> None:
        failures: list[Fault] = []

        def render(messages: list[Json], **options: Any) -> str:
            try:
                return self.render(messages, **options)
            except Fault as fault:
                failures.append(fault)
                raise

        template = Template(render, self._source() + written, thinks)
        # A template takes any failure for its own refusal, so an outage would pass for a missing switch.
        if outage := next((fault for fault in failures if not is_refusal(fault)), None):
            raise outage
        markers, plain = template.markers, self.render(Prompt("Hello").as_messages())
        self.written, self.shows_thought = written, markers.left_open(plain) or markers.start in written
        template.thinks |= self.shows_thought and thinks is None
        self.template = template

    def call(self, body: Json) -> tuple[str, Json]:
        """The address and the body for a request in OpenAI's shape. Markers may be special tokens."""
        verbatim = ("add_special_tokens", "skip_special_tokens", "spaces_between_special_tokens")
        # Reading a chunk for each token would keep one process from keeping up with more than one GPU.
        in_chunks = {"stream_interval": _CHUNK} if "stream" in body and "logprobs" not in body else {}
        return "/completions", body | dict.fromkeys(verbatim, False) | in_chunks

    def event(self, event: Json) -> Json:
        """A response or a chunk, in OpenAI's shape."""
        return event

    def _source(self) -> str:
        return ""

    def _render(self, messages: list[Json], options: Json) -> str:
        return self._text_of(self._ask("/tokenize", "tokens", **_conversation(messages, options)))

    def _text_of(self, ids: list[int]) -> str:
        return self._ask("/detokenize", "prompt", tokens=ids)

    def _ask(self, path: str, field: str, **body: Any) -> Any:
        answer = self._client.fetch(self._client.address.root + path, {"model": self._model, **body})
        if field not in answer:
            raise Fault(f"the server's {path} gave no {field}", 404)
        return answer[field]


class SGLangRoute(RawRoute):
    maker, has_defaults = "sglang", False

    def _text_of(self, ids: list[int]) -> str:
        """SGLang always puts the tokenizer's start token before a text, so the template's own is left out."""
        start = self._ask("/tokenize", "tokens", prompt="a")[:-1]
        ids = ids[len(start) :] if ids[: len(start)] == start else ids
        return self._ask("/detokenize", "text", tokens=ids, skip_special_tokens=False)


class LlamaRoute(RawRoute):
    """llama.cpp names the stop string that it met only on its own route."""

    maker = "llamacpp"

    def call(self, body: Json) -> tuple[str, Json]:
        own = {"n_predict": body["max_tokens"], "n_probs": body.get("logprobs", 0), "cache_prompt": True}
        # It writes out only those special tokens that it is told to keep.
        markers = [self.template.markers] if self.template else KNOWN
        own["preserved_tokens"] = TAG.findall("".join(m.start + m.closing + "".join(m.over) for m in markers))
        if "stop" in body and "logprobs" in body:  # a whole response lacks the tokens around a stop string
            own["stream"] = True
        return f"{self._client.address.root}/completion", body | own

    def event(self, event: Json) -> Json:
        choice = {
            "text": event["content"],
            "logprobs": {"content": event.get("completion_probabilities")},
            "finish_reason": event["stop"] and ("length" if event.get("stop_type") == "limit" else "stop"),
            "stop_reason": event.get("stopping_word"),
        }
        return {"choices": [choice], "timings": event.get("timings")}

    def _source(self) -> str:
        try:
            return str(self._client.fetch(f"{self._client.address.root}/props").get("chat_template", ""))
        except Fault as fault:
            if is_refusal(fault):
                return ""
            raise

    def _render(self, messages: list[Json], options: Json) -> str:
        return self._ask("/apply-template", "prompt", **_conversation(messages, options))


class OllamaRoute(RawRoute):
    """Only a debugging flag renders a prompt. Counts come at a reply's end, so nothing is streamed."""

    maker, streams = "ollama", False

    def call(self, body: Json) -> tuple[str, Json]:
        options = {name: body[name] for name in ("temperature", "top_p", "top_k", "seed") if name in body}
        own = {"model": self._model, "prompt": body["prompt"], "raw": True}
        own["options"] = options | {"num_predict": body["max_tokens"]}
        # With `think` on, it would take the thought out of the text.
        own |= dict.fromkeys(("stream", "think", "truncate", "shift"), False)
        if "logprobs" in body:
            own |= {"logprobs": True, "top_logprobs": body["logprobs"]}
        return f"{self._client.address.root}/api/generate", own

    def event(self, event: Json) -> Json:
        choice = {"text": event["response"], "finish_reason": event.get("done_reason")}
        usage = {
            "prompt_tokens": event.get("prompt_eval_count"),
            "completion_tokens": event.get("eval_count"),
            "prompt_tokens_details": {"cached_tokens": event.get("prompt_eval_cached_count")},
        }
        return {"choices": [choice | {"logprobs": {"content": event.get("logprobs")}}], "usage": usage}

    def _render(self, messages: list[Json], options: Json) -> str:
        think = options.get("reasoning_effort", options.get("enable_thinking"))
        asked = {"messages": messages, "think": think, "stream": False, "options": {"num_predict": 1}}
        return self._ask("/api/chat", "_debug_info", **asked, _debug_render_only=True)["rendered_template"]


ROUTES = {route.maker: route for route in (RawRoute, SGLangRoute, LlamaRoute, OllamaRoute)}


def _conversation(messages: list[Json], options: Json) -> Json:
    opens = options.pop("add_generation_prompt", True)
    body = {"messages": messages, "chat_template_kwargs": options}
    return body if opens else body | {"add_generation_prompt": False}


def _is_copied(message: Json) -> bool:
    """Templates copy a text, except that they read a system's flags, trim spaces and drop past thoughts."""
    text = message["content"]
    is_plain = isinstance(text, str) and text == text.strip() and END_THINK not in text
    return is_plain and message["role"] != "system"
