"""A mock of the servers that render a chat template and complete raw text, each in its own words."""

import json
import math
import re

import jinja2

from mgv_llm.backends.prefix_cache import common_length
from tests.backends.remote.quirky_server import CHANCES, SENTENCE, Handler, Server
from tests.backends.templates.families import SOURCES

THOUGHT, SOLUTION = "\nSo 3 + 4.\n\nWait, that is 7.\n", "\n\nThe answer is $\\boxed{7}$.\nDone."
START = "<s>"  # the token that the tokenizer puts before a text


def split(text):
    return re.findall(r"<[^<>\s]+>|\[/?THINK\]| ?\w+|.", text, re.S)


class RawServer(Server):
    def __init__(self, maker, family="on by default", markers=("<think>", "</think>"), **quirks):
        super().__init__(listed={"owned_by": "library" if maker == "ollama" else maker}, **quirks)
        self.RequestHandlerClass = RawHandler
        self.maker, self.source, self.markers = maker, SOURCES[family], markers
        self.quirks.props = {"chat_template": self.source} if maker == "llamacpp" else {}
        self.vocabulary, self.read, self.paths = [], [], []  # `read` has each prompt as the model saw it
        self._cached, self._template = [], jinja2.Template(self.source)

    def render(self, messages, options, opens=True):
        return self._template.render(messages=messages, add_generation_prompt=opens, **options)

    def ids(self, text):
        self.vocabulary += [token for token in dict.fromkeys(split(text)) if token not in self.vocabulary]
        return [self.vocabulary.index(token) for token in split(text)]

    def complete(self, prompt, limit, stops=(), specials=True):
        """The tokens, the text, the stop string or "length" or None, and the tokens read and cached."""
        self.read.append(prompt)
        start, end = self.markers
        asked, _, so_far = prompt.rpartition("<assistant>")
        solution = SENTENCE if SENTENCE in asked else SOLUTION
        if end in so_far or SENTENCE[:9] in so_far:
            said = so_far.rpartition(end)[2]
            rest = solution.partition(said.strip() or said or "\n\n")[2] or solution
        else:
            rest = (start + THOUGHT + end + solution).removeprefix(so_far)
        tokens, ending = [], None
        for token in split(rest):
            if len(tokens) == limit:
                ending = "length"
                break
            tokens.append(token if specials or token not in ("[THINK]", "[/THINK]") else "")
            if ending := next((stop for stop in stops if stop in "".join(tokens)), None):
                break
        read = split(prompt)
        cached = max((common_length(read, each) for each in self._cached), default=0)
        self._cached.append(read + tokens)
        text = "".join(tokens).partition(ending)[0] if ending in stops else "".join(tokens)
        return tokens, text, ending, len(read), min(cached, len(read) - 1)


def logprobs(tokens):
    def entry(token, chance):
        return {"token": token, "logprob": math.log(chance)}

    return [
        entry(token, CHANCES[0]) | {"top_logprobs": list(map(entry, (token, " a", " b"), CHANCES))}
        for token in tokens
    ]


class RawHandler(Handler):
    def do_POST(self):
        server, body = self.server, json.loads(self.rfile.read(int(self.headers["content-length"])))
        server.bodies.append(body)
        server.paths.append(self.path)
        if fault := server.quirks.objects(body):
            return self.fail(fault)
        routes = {
            "vllm": {
                "/tokenize": self.tokenize,
                "/detokenize": self.detokenize,
                "/v1/completions": self.openai,
            },
            "llamacpp": {"/apply-template": self.apply_template, "/completion": self.llama},
            "ollama": {"/api/chat": self.render_only, "/api/generate": self.ollama},
        }
        own = routes.get(server.maker, routes["vllm"]) | {"/v1/chat/completions": self.openai}
        return self.send(200, own[self.path](body)) if self.path in own else self.refuse("Not Found", 404)

    def rendered(self, body):
        options, opens = body.get("chat_template_kwargs", {}), body.get("add_generation_prompt", True)
        return self.server.render(body["messages"], options, opens)

    def tokenize(self, body):
        return {
            "tokens": self.server.ids(START + (body["prompt"] if "prompt" in body else self.rendered(body)))
        }

    def detokenize(self, body):
        text = "".join(self.server.vocabulary[each] for each in body["tokens"])
        return {"text" if self.server.maker == "sglang" else "prompt": text}

    def apply_template(self, body):
        return {"prompt": self.rendered(body)}

    def render_only(self, body):
        options = {} if body["think"] is None else {"enable_thinking": body["think"]}
        return {"_debug_info": {"rendered_template": self.server.render(body["messages"], options)}}

    def openai(self, body):
        chat = "messages" in body
        adds_start = chat or self.server.maker == "sglang" or body.get("add_special_tokens", True)
        prompt = START * adds_start + (self.rendered(body) if chat else body["prompt"])
        specials = chat or body.get("skip_special_tokens") is False
        tokens, text, ending, read, cached = self.server.complete(
            prompt, body["max_tokens"], body.get("stop", ()), specials
        )
        choice = {"message": {"content": text}} if chat else {"text": text}
        choice |= {"finish_reason": "length" if ending == "length" else "stop", "stop_reason": ending}
        choice["logprobs"] = {"content": logprobs(tokens)} if body.get("logprobs") else None
        usage = {"prompt_tokens": read, "completion_tokens": len(tokens)}
        usage["prompt_tokens_details"] = {"cached_tokens": cached}
        return {
            "choices": [choice],
            "usage": usage,
            "system_fingerprint": self.server.maker + self.server.build,
        }

    def llama(self, body):
        specials = self.server.markers[0] in body.get("preserved_tokens", self.server.markers)
        tokens, text, ending, read, cached = self.server.complete(
            START + body["prompt"], body["n_predict"], body.get("stop", ()), specials
        )
        return {
            "content": text,
            "stop": True,
            "stop_type": {"length": "limit", None: "eos"}.get(ending, "word"),
            "stopping_word": ending or "",
            "completion_probabilities": logprobs(tokens) if body["n_probs"] else None,
            "timings": {"cache_n": cached, "prompt_n": read - cached, "predicted_n": len(tokens)},
        }

    def ollama(self, body):
        assert body["raw"]
        limit = body["options"]["num_predict"]
        tokens, text, ending, read, cached = self.server.complete(START + body["prompt"], limit)
        counts = {"prompt_eval_count": read, "prompt_eval_cached_count": cached, "eval_count": len(tokens)}
        listed = logprobs(tokens) if body.get("logprobs") else None
        return {"response": text, "done_reason": ending or "stop", "logprobs": listed, **counts}
