"""A small OpenAI-compatible server with a scripted model and the quirks of the real ones."""

import contextlib
import json
import math
import re
import socket
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

CHANCES = (0.5, 0.25, 0.125)  # of the three likeliest tokens, at every position
TURN_TOKENS = 4  # that the chat template adds to a message
UNSEEN = ("details", "total", "completion")  # where in the usage hidden thinking shows
POOL_FULL = {"error": {"code": 500, "message": "Context size has been exceeded.", "type": "server_error"}}
SENTENCE = "The quick brown fox jumps over the lazy dog."


def split(text):
    return re.findall(r" ?\w+| ?[^\w ]| ", text)


def solve(message):
    return "Yes" if "Yes or No" in message else "So 3 + 4 = 7.\nThe answer is 7."


@dataclass
class Quirks:
    """The defaults are a generous server. Tests may change them while it runs."""

    script: Callable = solve  # the last user message to the whole reply
    models: tuple = ("tiny",)
    listed: dict = field(default_factory=dict)  # more fields for each entry of /models
    lists: tuple | None = None  # what /models answers instead
    props: dict = field(default_factory=dict)
    drops_props: int = 0  # times that it hangs up instead
    served: str | None = None  # what a response calls the model
    path: str = "/v1"
    query: str = ""
    key: str = ""
    key_header: str = "authorization"
    chat: bool = True
    refuses: tuple = ()  # parameters, or "system"
    logprobs: str | None = "chat"  # their shape
    most_logprobs: int = 20
    tempered: bool = False  # log-probabilities are taken after temperature
    unlucky: int | None = None  # the position at which a sample takes the second likeliest token
    scores: bool = True
    prefill: str | None = "flag"  # or "always", or "echo"
    trims: bool = False  # the template drops white space at the end of an opening
    names_stop: bool = True
    at_limit: str = "length"  # the finish reason of a reply that runs out
    last_chunk: str | None = None  # a finish reason that it adds to every stream
    streams: bool = True
    running_usage: str | None = "usage"  # or "timings"
    usage: bool = True
    writes: bool = False  # it bills every new prompt token as written to its cache
    provider: str | None = None  # that a router names
    thinking: str | None = None  # the field that holds it, or "inline", "opened", or one of UNSEEN
    thought: str = "x = 1"
    unbounded: bool = False  # the limit on tokens leaves the thought out
    thinks_about: str = ""  # it thinks only if this is in the message
    wakes: Callable = lambda body: True  # and only if the request passes this test
    switch: tuple | None = ("chat_template_kwargs", {"enable_thinking": False})
    all_spent: tuple | None = None  # the error for a reply that is all thinking
    context: int = 10_000
    limits: Callable = lambda prompt, limit: None  # the error for these counts of tokens
    cuts_to: Callable | None = None  # what it keeps of a prompt that outgrows the context, without a word
    pool: "Pool | None" = None
    adapters: dict = field(default_factory=dict)  # their scripts, which apply under the name "base:adapter"
    ends: Callable = lambda message: None  # fields of the choice for a reply that is broken off
    break_after: int | None = None  # chunks, once
    gives_up: list = field(default_factory=list)  # finish reasons, after two tokens, for the next calls
    objects: Callable = lambda body: None  # (status, headers, body) for a request that it will not take
    faults: list = field(default_factory=list)  # (status, headers, body) for the next calls
    before: Callable = lambda body: None
    between: Callable = lambda index: None


class Pool:
    """A few slots that share one context, as llama.cpp's do. When it is full, every reply in it fails."""

    def __init__(self, slots, size=math.inf):
        self.slots, self.size, self.overflows = threading.Semaphore(slots), size, 0
        self._lock, self._held = threading.Lock(), {}

    @contextlib.contextmanager
    def slot(self, call):
        with self.slots:
            with self._lock:
                self._held[call] = 0
            try:
                yield
            finally:
                with self._lock:
                    self._held.pop(call, None)

    def holds(self, call, tokens):
        with self._lock:
            if call in self._held:
                self._held[call] = tokens
            if sum(self._held.values()) > self.size:
                self._held.clear()
                self.overflows += 1
            return call in self._held


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, **quirks):
        super().__init__(("127.0.0.1", 0), Handler)
        self.quirks, self.bodies, self.authorizations = Quirks(**quirks), [], []
        self.build = uuid.uuid4().hex  # so that a later server on the same port is not taken for this one
        self.bills = []  # (generated, prompt) of each call, as if none were hung up on
        self.url = f"http://127.0.0.1:{self.server_port}{self.quirks.path}{self.quirks.query}"
        self._stopped, self._thread = False, threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def billed(self):
        return sum(bill[0] for bill in self.bills), sum(bill[1] for bill in self.bills)

    def _serve(self):
        """Unlike `serve_forever`, this does not poll, and so takes no time to stop."""
        while not self._stopped:
            self.handle_request()

    def stop(self):
        if not self._stopped:
            self._stopped = True
            socket.create_connection(self.server_address).close()
            self._thread.join()
            self.server_close()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def do_GET(self):
        quirks = self.server.quirks
        if self.path == "/props":
            if quirks.drops_props:
                quirks.drops_props -= 1
            else:
                self.send(200, quirks.props)
        elif quirks.lists:
            self.fail(quirks.lists)
        elif self.admits():
            adapters = [{"id": name, "parent": quirks.models[0], "root": name} for name in quirks.adapters]
            models = [*({"id": name} for name in quirks.models), *adapters]
            self.send(200, {"data": [each | quirks.listed for each in models]})

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        self.server.bodies.append(body)
        self.server.quirks.before(body)
        pool = self.server.quirks.pool
        with contextlib.suppress(ConnectionError), pool.slot(self) if pool else contextlib.nullcontext():
            if self.admits():
                self.complete(body, self.server.quirks)

    def admits(self):
        quirks, given = self.server.quirks, self.headers.get(self.server.quirks.key_header)
        self.server.authorizations.append(given)
        if quirks.faults:
            return self.fail(quirks.faults.pop(0))
        if not (self.path.startswith(quirks.path) and self.path.endswith(quirks.query)):
            return self.refuse("Resource not found", 404)
        if quirks.key and given != "Bearer " * (quirks.key_header == "authorization") + quirks.key:
            return self.refuse(f"Incorrect API key: {given}", 401)
        return True

    def send(self, status, body, headers=None):
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    def fail(self, fault):
        status, headers, body = fault
        self.send(status, body, headers)

    def refuse(self, message, status=400):
        self.send(status, {"error": {"message": message}})

    def complete(self, body, quirks):
        if fault := quirks.objects(body):
            return self.fail(fault)
        chat = "/chat/completions" in self.path
        top = body.get("top_logprobs" if chat else "logprobs", 0)
        limit = body.get("max_tokens") or body["max_completion_tokens"]
        if body["model"].partition(":")[0] not in (*quirks.models, *quirks.adapters):
            return self.refuse("no such model", 404)
        if chat and not quirks.chat:
            return self.refuse("the tokenizer has no chat template")
        if {*body, *(each["role"] for each in body.get("messages", ()))} & {*quirks.refuses}:
            return self.refuse("unsupported parameter")
        if top > quirks.most_logprobs:
            return self.refuse("too many log-probabilities")
        prompt, message, opening = read_prompt(body, quirks)
        if fault := quirks.limits(len(prompt), limit):
            return self.fail(fault)
        if quirks.cuts_to:
            prompt, message = cut_prompt(body, quirks)
        elif len(prompt) >= quirks.context:
            return self.refuse(f"This model's maximum context length is {quirks.context} tokens.")
        elif len(prompt) + limit > quirks.context:
            return self.refuse("'max_tokens' is too large for this model's maximum context length")
        tokens, ending = generate(body, quirks, message, opening, limit)
        if quirks.gives_up:
            tokens, ending = tokens[:2], {"finish_reason": quirks.gives_up.pop(0)}
        elif broken := quirks.ends(message):
            tokens, ending = tokens[:-1], broken
        self.server.bills.append((len(tokens), len(prompt)))
        unseen = sum(name in UNSEEN for name, _, _ in tokens)
        tokens = tokens[unseen:]
        if quirks.all_spent and not tokens:
            return self.fail(quirks.all_spent)

        def usage(count):
            counts = {
                "prompt_tokens": len(prompt),
                "completion_tokens": count + unseen * (quirks.thinking != "total"),
                "total_tokens": len(prompt) + count + unseen,
                "prompt_tokens_details": {"cached_tokens": 2},
            }
            if quirks.thinking == "details":
                counts["completion_tokens_details"] = {"reasoning_tokens": unseen}
            counts["prompt_tokens_details"] |= (
                {"cache_write_tokens": len(prompt) - 2} if quirks.writes else {}
            )
            said = {
                "model": quirks.served,
                "system_fingerprint": self.server.build,
                "provider": quirks.provider,
            }
            return {"usage": counts if quirks.usage else None, **said}

        def choice(part, key):
            fields = {}
            for name, _, shown in part:
                fields[name] = fields.get(name, "") + shown
            if key == "message" and quirks.prefill == "echo":
                fields["content"] = opening + fields.get("content", "")
            said = {key: fields} if chat else {"text": fields.get("content", "")}
            return {**said, "logprobs": logprobs(part, body, quirks) if top else None}

        if not (body.get("stream") and quirks.streams):
            response = {"choices": [choice(tokens, "message") | ending], **usage(len(tokens))}
            if quirks.scores and "prompt_logprobs" in body:
                scores = [{"1": {"decoded_token": each, "logprob": -len(each)}} for each in prompt[1:]]
                response["prompt_logprobs"] = [None, *scores]
            return self.send(200, response)
        self.send(200, ": hello\n\n", {"content-type": "text/event-stream"})
        for index, token in enumerate(tokens):
            quirks.between(index)
            if quirks.pool and not quirks.pool.holds(self, len(prompt) + index + 1):
                return self.event(POOL_FULL)
            if index == quirks.break_after:
                quirks.break_after = None
                return None
            timings = {"timings": {"cache_n": 2, "prompt_n": len(prompt) - 2, "predicted_n": index + 1}}
            running = {"usage": usage(index + 1), "timings": timings, None: {}}[quirks.running_usage]
            self.event({"choices": [choice([token], "delta")], **running})
        self.event({"choices": [choice([], "delta") | ending]})
        if quirks.last_chunk:
            self.event({"choices": [{"delta": {}, "finish_reason": quirks.last_chunk}]})
        self.event({"choices": [], **usage(len(tokens))})
        return self.wfile.write(b"data: [DONE]\n\n")

    def event(self, data):
        self.wfile.write(f"data: {json.dumps(data, ensure_ascii=False)}\r\n\r\n".encode())


def read_prompt(body, quirks):
    """The prompt's tokens, the last question, and the opening if it is continued."""
    if "prompt" in body:
        message, _, opening = body["prompt"].rpartition("Question: ")[2].partition("\nAnswer:")
        return split(body["prompt"]), message, opening.lstrip()
    messages, opening = list(body["messages"]), ""
    continues = body.get("continue_final_message") if quirks.prefill == "flag" else quirks.prefill
    if messages[-1]["role"] == "assistant" and continues:
        opening = messages.pop()["content"]
        opening = opening.rstrip() if quirks.trims else opening
    prompt = [token for each in messages for token in ["^"] * TURN_TOKENS + split(each["content"])]
    return prompt + split(opening), [m["content"] for m in messages if m["role"] == "user"][-1], opening


def cut_prompt(body, quirks):
    """The earliest messages go first, and then the start of the last. Returns the tokens and the question."""
    messages = body["messages"]
    for first in range(len(messages)):
        prompt, message, _ = read_prompt({**body, "messages": messages[first:]}, quirks)
        if len(prompt) <= quirks.context:
            return prompt, message
        if sum(each["role"] == "user" for each in messages[first + 1 :]) == 0:
            break
    kept = prompt[-quirks.cuts_to(quirks.context) :]
    return kept, "".join(kept)


def generate(body, quirks, message, opening, limit):
    """(field, token, the part of it that is shown) for each token, and how it ended."""
    script = quirks.adapters.get(body["model"].partition(":")[2], quirks.script)
    whole = SENTENCE if SENTENCE in message else script(message)
    if body.get("messages", [{}])[-1].get("content") == SENTENCE[:34]:
        opening = SENTENCE[:34]  # a clever model carries on even in a new turn
    tokens = [("content", each) for each in split(whole.removeprefix(opening))]
    if thinks(body, quirks, message):
        thought = split(quirks.thought)
        marked = {"inline": ["<think>", *thought, "</think>"], "opened": [*thought, "</think>"]}
        name = "content" if quirks.thinking in marked else quirks.thinking
        limit += len(thought) * quirks.unbounded
        tokens = [(name, each) for each in marked.get(quirks.thinking, thought)] + tokens
    made, text = [], ""
    for index, (name, token) in enumerate(tokens[:limit]):
        token = " other" if index == quirks.unlucky and body.get("temperature") else token
        for stop in body.get("stop", ()):
            if stop in text + token:
                made.append((name, token, (text + token).partition(stop)[0][len(text) :]))
                return made, {"finish_reason": "stop", "stop_reason": stop if quirks.names_stop else None}
        made.append((name, token, token))
        text += token
    return made, {"finish_reason": quirks.at_limit if len(tokens) > limit else "stop"}


def thinks(body, quirks, message):
    on = quirks.wakes(body) and quirks.switch not in list(body.items())
    return bool(quirks.thinking) and quirks.thinks_about in message and on


def logprobs(tokens, body, quirks):
    values = [math.log(chance) for chance in CHANCES]
    if quirks.tempered:
        temperature = body["temperature"]
        values = [value / temperature for value in values] if temperature else [0.0, -9999.0, -9999.0]
    texts = [token for _, token, _ in tokens]
    tops = [dict(zip([" best" if t == " other" else t, " other", "No"], values, strict=True)) for t in texts]
    chosen = [top[text] for text, top in zip(texts, tops, strict=True)]
    if quirks.logprobs == "completions":
        return {"tokens": texts, "token_logprobs": chosen, "top_logprobs": tops}
    content = [
        {
            "token": text,
            "logprob": value,
            "top_logprobs": [{"token": t, "logprob": v} for t, v in top.items()],
        }
        for text, value, top in zip(texts, chosen, tops, strict=True)
    ]
    if quirks.logprobs == "apart":
        thought = sum(name == "reasoning_content" for name, _, _ in tokens)
        return {"reasoning_content": content[:thought] or None, "content": content[thought:] or None}
    return {"content": content} if quirks.logprobs else None


LLAMA_CPP = {"prefill": "always", "names_stop": False, "running_usage": "timings", "scores": False}
OLLAMA = {"prefill": "always", "names_stop": False, "running_usage": None, "scores": False}
HOSTED = {
    "prefill": None,
    "names_stop": False,
    "running_usage": None,
    "logprobs": None,
    "refuses": ("max_tokens", "prompt_logprobs", "continue_final_message", "timings_per_token", "n"),
}
BASE = {"chat": False, "logprobs": "completions"}


def ask(backend, request):
    backend.submit(0, request)
    while not (done := backend.poll()):
        pass
    return done[0][1]
