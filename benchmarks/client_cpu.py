"""The CPU time that `mgv run` takes for a label and for a token of a thought, against a mock of vLLM.

Run it from the repository's root as `python -m benchmarks.client_cpu`. The mock has a process of its own, and
each figure is the difference between a long run and a short one, so that no start-up counts.
"""

import argparse
import itertools
import json
import math
import multiprocessing
import random
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import openai

from mgv_llm import MGV
from mgv_llm.backends.remote.backend import RemoteBackend
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.data.runs.results_file import row_text

LABELS = ["billing", "shipping", "refund", "account", "other"]
THOUGHT_TOKENS = 4000
WORDS = ["".join(letters) for letters in itertools.product("bdklmnrst", "aeiou", "lmnrst")]
THOUGHT = ["<think>", *(" " + word for word in random.Random(0).choices(WORDS, k=THOUGHT_TOKENS))]
THOUGHT[40::40] = [".\n\n"] * len(THOUGHT[40::40])
SOLUTION = ["The", " answer", " is", " $\\boxed", "{", "7", "}", "$."]


class Mock(BaseHTTPRequestHandler):
    """The model `labeller` is sure of the first label. `thinker` thinks at length, and is never sure."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_: object) -> None:
        pass

    def do_GET(self) -> None:
        self.reply({"data": [{"id": name, "owned_by": "vllm"} for name in ("labeller", "thinker")]})

    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        prompt = body.get("prompt") or "".join(
            f"<{x['role']}>{x['content']}" for x in body.get("messages", ())
        )
        prompt += "<assistant>" * ("messages" in body)
        if self.path == "/tokenize":
            return self.reply({"tokens": list(prompt.encode())})
        if self.path == "/detokenize":
            return self.reply({"prompt": bytes(body["tokens"]).decode()})
        tokens, limit = self.rest(body["model"], prompt), body["max_tokens"]
        ending, tokens = {"finish_reason": "length" if len(tokens) > limit else "stop"}, tokens[:limit]
        for count, stop in itertools.product(range(1, len(tokens) + 1), body.get("stop", ())):
            if stop in tokens[count - 1]:
                ending, tokens = {"finish_reason": "stop", "stop_reason": stop}, tokens[:count]
                break
        read, chance = len(prompt) // 4, 0.999 if body["model"] == "labeller" else 0.6

        def chunk(part: list[str], count: int) -> dict:
            others = {word: math.log((1 - chance) / 20) for word in WORDS[:19]}
            tops = [{token: math.log(chance)} | others for token in part] if body.get("logprobs") else []
            listed = {"tokens": part, "token_logprobs": [math.log(chance)] * len(tops), "top_logprobs": tops}
            text = {"message": {"content": "".join(part)}} if "messages" in body else {"text": "".join(part)}
            if "messages" in body:
                alternatives = [[{"token": t, "logprob": p} for t, p in top.items()] for top in tops]
                listed = {"content": [each[0] | {"top_logprobs": each} for each in alternatives]}
            choice = {"index": 0, **text, "logprobs": listed if tops else None}
            usage = {"prompt_tokens": read, "completion_tokens": count, "total_tokens": read + count}
            if count == len(tokens):
                choice, usage = (
                    choice | ending,
                    usage | {"prompt_tokens_details": {"cached_tokens": read - 1}},
                )
            return {"id": "cmpl-0", "model": body["model"], "choices": [choice], "usage": usage}

        if not body.get("stream"):
            return self.reply(chunk(tokens, len(tokens)))
        step = body.get("stream_interval", 1)
        chunks = (
            chunk(tokens[at : at + step], min(at + step, len(tokens))) for at in range(0, len(tokens), step)
        )
        events = (f"data: {json.dumps(each)}\n\n" for each in chunks)
        return self.reply("".join(events) + "data: [DONE]\n\n")

    def rest(self, model: str, prompt: str) -> list[str]:
        so_far = prompt.rpartition("<assistant>")[2]
        if "fox" in prompt:
            return [" lazy", " dog", "."]
        if model == "labeller":
            return [" " + LABELS[0], "."]
        if "</think>" in so_far:
            return SOLUTION[4:] if so_far.endswith("boxed") else SOLUTION
        return [*THOUGHT[so_far.count(" ") + so_far.count(".") + bool(so_far) :], "</think>", *SOLUTION]

    def reply(self, body: dict | str) -> None:
        data = (body if isinstance(body, str) else json.dumps(body)).encode()
        self.send_response(200)
        self.send_header("content-type", "text/event-stream" if isinstance(body, str) else "application/json")
        self.send_header("content-length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)


def marginal(work: Callable[[int], int], count: int) -> float:
    """CPU seconds for one more unit. `work` takes a size, and returns how many units it did."""
    work(count // 4)  # imports and caches
    measured = []
    for size in (count // 4, count):
        began = time.process_time()
        measured.append((work(size), time.process_time() - began))
    (few, short), (many, long) = measured
    return (long - short) / (many - few)


def tickets(count: int) -> list[str]:
    return [f"Ticket {n}: " + " ".join(random.Random(n).choices(WORDS, k=30)) for n in range(count)]


def run(url: str, model: str, questions: list[str], **task: object) -> list:
    with tempfile.TemporaryDirectory() as folder:
        agent = MGV.from_pretrained(model, base_url=url, store=Path(folder, "k.db"), **task)
        return list(agent.solve_many(questions, out=Path(folder, "r.jsonl")))


def with_openai(url: str, count: int) -> int:
    def label(text: str) -> object:
        messages = [{"role": "user", "content": f"{text}\nLabel it as one of: {', '.join(LABELS)}"}]
        return client.chat.completions.create(
            model="labeller", messages=messages, max_tokens=8, logprobs=True, top_logprobs=20
        )

    with openai.OpenAI(base_url=url, api_key="none") as client, ThreadPoolExecutor(16) as pool:
        return len([*pool.map(label, tickets(count))])


def unbroken(url: str, count: int, signals: bool) -> int:
    """Whole thoughts from the backend alone, with no pause and no loop around it."""
    backend, done = RemoteBackend(url, "thinker", load_config()), []
    for ticket in range(count):
        backend.submit(ticket, Request(Prompt("Think."), 2 * THOUGHT_TOKENS, needs_signals=signals))
    while len(done) < count:
        done += backend.poll()
    return sum(reply.usage.generated for _, reply in done)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labels", type=int, default=1000)
    parser.add_argument("--thoughts", type=int, default=8)
    sizes = parser.parse_args()
    server = ThreadingHTTPServer(("127.0.0.1", 0), Mock, bind_and_activate=False)
    server.request_queue_size = 64
    server.server_bind()
    server.server_activate()
    multiprocessing.get_context("fork").Process(target=server.serve_forever, daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}/v1"
    rows: list = []

    def thinking(count: int) -> int:
        questions = [f"What is {n} + 7 - {n}?" for n in range(count)]
        results = run(url, "thinker", questions, config={"monitor": {"skip_thinking": False}})
        rows.extend(results)
        return sum(result.tokens.generated for result in results)

    if sizes.labels:
        theirs = marginal(lambda count: with_openai(url, count), sizes.labels)
        ours = marginal(lambda count: len(run(url, "labeller", tickets(count), choices=LABELS)), sizes.labels)
        print(f"a label: {ours * 1e3:.1f} ms, {ours / theirs:.1f} times OpenAI's {theirs * 1e3:.1f} ms")
    if sizes.thoughts:
        bare = marginal(lambda count: unbroken(url, count, False), sizes.thoughts)
        full = marginal(lambda count: unbroken(url, count, True), sizes.thoughts)
        print(f"a streamed token: {bare * 1e6:.0f} µs, or {full * 1e6:.0f} µs with 20 log-probabilities")
        whole = marginal(thinking, sizes.thoughts)
        print(f"a token of a run, with probes: {whole * 1e6:.0f} µs, {whole / bare:.1f} times the first")
        size = sum(len(row_text(row, "", None)) for row in rows)
        text = sum(len(attempt.text) for row in rows for attempt in row.trace.attempts)
        print(f"a row with long thoughts: {size / text:.2f} times their text")


if __name__ == "__main__":
    main()
