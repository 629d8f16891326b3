"""vLLM's offline engine, driven line by line from another environment.

A line holds jobs, each a prompt's ids, its sampling and the lengths of its stretches. Between two stretches
a job is probed, a little before its end. The answer is the progress: tokens written, and seconds taken.
"""

import json
import sys
import time

from vllm import LLM, SamplingParams

_BACK = 10  # tokens; about how far a pause is from the last sentence end


def run(engine, jobs, probe=(), probe_tokens=0, seconds=float("inf")):
    texts, written, progress = [list(ids) for ids, _, _ in jobs], {}, [(0, 0.0)]
    began, unfinished = time.perf_counter(), set()

    def ask(number, turn, is_probe):
        ids, (_, sampling, stretches) = texts[number], jobs[number]
        settings = (
            {"temperature": 0, "max_tokens": probe_tokens}
            if is_probe
            else {**sampling, "max_tokens": stretches[turn]}
        )
        options = SamplingParams(ignore_eos=True, logprobs=20, detokenize=False, **settings)
        unfinished.add(name := f"{number} {turn} {int(is_probe)}")
        engine.add_request(
            name, {"prompt_token_ids": [*ids[:-_BACK], *probe] if is_probe else [*ids]}, options
        )

    for number in range(len(jobs)):
        ask(number, 0, False)
    while unfinished and progress[-1][1] < seconds:
        for output in engine.step():
            (number, turn, is_probe), ids = map(int, output.request_id.split()), output.outputs[0].token_ids
            written[output.request_id] = 0 if is_probe else len(ids)
            if output.finished:
                unfinished.remove(output.request_id)
                texts[number] += [] if is_probe else ids
                if is_probe or turn + 1 < len(jobs[number][2]):
                    ask(number, turn + is_probe, not is_probe)
        progress.append((sum(written.values()), time.perf_counter() - began))
    engine.abort_request(list(unfinished))
    return progress


def main() -> None:
    llm = LLM(sys.argv[1], enable_prefix_caching=True, **json.loads(sys.argv[2]))
    for line in sys.stdin:
        llm.reset_prefix_cache()
        print("\nprogress", json.dumps(run(llm.llm_engine, **json.loads(line))), flush=True)


if __name__ == "__main__":
    main()
