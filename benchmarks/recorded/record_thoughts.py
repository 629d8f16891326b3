"""Records whole thoughts with a probe at every pause, through llama.cpp's server.

    python -m benchmarks.recorded.record_thoughts URL GSM8K_FILE OUT --model NAME --rows 0:24 1000:1016

The output is a recording for `mgv replay`, with numbers and answers but no text of the dataset. Running it
again resumes. A pause does not change the thought, so each is also a fair sample of one whole thought.
"""

import argparse
import json
import math
import queue
import re
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from statistics import fmean
from typing import Any

import httpx

from mgv_llm import answers_equal, extract_answer
from mgv_llm.core.config import load_config

_PROBE, _STOPS = "\n</think>\n\nThe answer is $\\boxed", ["}$", "\n"]
_SENTENCE_END = re.compile(r"[.?!](?=\s)|\n")
_STEP, _GROWTH, _LONGEST = 128, 0.15, 5000  # tokens between pauses, or this share of the thought; its limit
_SAMPLING = {"temperature": 0.6, "top_p": 0.95, "top_k": 0, "min_p": 0.0}  # as SmolLM3's publisher advises
Json = dict[str, Any]


def entropies(reply: Json) -> list[float]:
    """For each token, with all the unlisted ones counted as one."""
    listed = (
        [math.exp(x["logprob"]) for x in position["top_logprobs"]]
        for position in reply.get("completion_probabilities", ())
    )
    return [round(-sum(p * math.log(p) for p in (*own, 1 - sum(own)) if p > 0), 6) for own in listed]


def record(client: httpx.Client, slot: int, question: str, gold: str, seed: int) -> Json:
    message = load_config().strategies["step_by_step"].prompt.replace("{question}", question)
    messages = [{"role": "user", "content": message}]
    prompt = client.post("/apply-template", json={"messages": messages}).json()["prompt"]

    def complete(text: str, most: int, **options: Any) -> Json:
        body = {"prompt": prompt + text, "n_predict": most, "id_slot": slot, "n_probs": 20, **options}
        return client.post("/completion", json=body).raise_for_status().json()

    text, tokens, probes = "", 0, []
    while True:
        reply = complete(text, max(_STEP, round(_GROWTH * tokens)), seed=seed + tokens, **_SAMPLING)
        text, tokens = text + reply["content"], tokens + reply["tokens_predicted"]
        if (finished := reply["stop_type"] != "limit") or tokens >= _LONGEST:
            break
        if "</think>" in text:
            continue
        thought = text[: max((end.end() for end in _SENTENCE_END.finditer(text)), default=len(text))]
        probe = complete(thought.rstrip() + _PROBE, 24, temperature=0, stop=_STOPS)
        closed = "}" * (probe["stopping_word"] == "}$")
        answer = extract_answer(f"\\boxed{probe['content']}{closed}", question)
        probes.append(
            {
                "at": tokens,
                "answer": answer,
                "correct": answers_equal(answer, gold),
                "answer_tokens": probe["tokens_predicted"],
                "logprobs": [round(x["logprob"], 7) for x in probe.get("completion_probabilities", ())],
                "entropies": entropies(probe),
                "thought_entropy": round(fmean(entropies(reply) or [0.0]), 4),
            }
        )
    answer = extract_answer(text, question) if finished else None
    facts = {"method": "thought", "temperature": _SAMPLING["temperature"], "text": text, "answer": answer}
    return facts | {
        "correct": answers_equal(answer, gold),
        "tokens": tokens,
        "finished": finished,
        "probes": probes,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url")
    parser.add_argument("problems", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--model", required=True)
    parser.add_argument("--rows", nargs="+", required=True, help="ranges of rows, counted from 0")
    parser.add_argument("--texts", type=Path, help="a folder in which to keep each thought's text")
    arguments = parser.parse_args()
    problems = [json.loads(line) for line in arguments.problems.read_text().splitlines()]
    arguments.out.touch()
    done = {json.loads(line)["id"] for line in arguments.out.read_text().splitlines()}
    rows = [row for span in arguments.rows for row in range(*map(int, span.split(":")))]
    client = httpx.Client(base_url=arguments.url, timeout=None, trust_env=False)
    slots: queue.Queue[int] = queue.Queue()
    for slot in range(client.get("/props").json()["total_slots"]):
        slots.put(slot)

    def row_of(row: int) -> Json:
        gold, slot = problems[row]["answer"].rpartition("####")[2].strip(), slots.get()
        try:
            attempt = record(client, slot, problems[row]["question"], gold, 10_000 * row)
        finally:
            slots.put(slot)
        if arguments.texts:
            (arguments.texts / f"{row}.txt").write_text(attempt["text"])
        attempt |= {"model": arguments.model, "text": None}
        return {"id": f"gsm8k/{row}", "gold": gold, "attempts": [attempt]}

    with ThreadPoolExecutor(slots.qsize()) as pool, arguments.out.open("a") as file:
        for future in as_completed([pool.submit(row_of, row) for row in rows if f"gsm8k/{row}" not in done]):
            print(json.dumps(future.result()), file=file, flush=True)


if __name__ == "__main__":
    main()
