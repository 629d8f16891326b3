"""Counts how full the plain engine keeps its batch, and how long a one-token check waits.

    python benchmarks/plain_engine.py MODEL [--problems 256] [--batch-size 64] [--median 100]

As many problems as the batch has seats are open at once. Each asks for a reply, whose length is log-normal
and never cut short by the model, and then for a one-token check. The counts do not depend on the weights.

With 512 problems on a two-layer Qwen3.5, a step writes for 49.4 of 64 rows, and a check waits 0.9 steps on
average and 2 at most. The plain engine's speed has not been measured on a full-sized model.
"""

import argparse
import json
import random
import time
from statistics import fmean

import torch

from mgv_llm.backends.local.backend import LocalBackend
from mgv_llm.backends.local.loading import load
from mgv_llm.core.config import ModelConfig
from mgv_llm.core.protocol.requests import Prompt, Request
from mgv_llm.core.protocol.scheduler import Scheduler


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--problems", type=int, default=256)
    parser.add_argument("--batch-size", type=int, default=64)
    parser.add_argument("--median", type=int, default=100, help="tokens in a reply")
    options = parser.parse_args()
    settings = ModelConfig(engine="plain", batch_size=options.batch_size)
    model, tokenizer = load(options.model, settings)
    ends = torch.tensor(model.generation_config.eos_token_id, device=model.device).flatten()
    scheduler = Scheduler(LocalBackend(model, tokenizer, settings))
    passes, waits, tokens, steps = [], [], [], 0

    def never_end(module, inputs, logits):
        passes.append(len(logits))
        return logits.index_fill(-1, ends, -1e4)

    def problem(number):
        draw = random.Random(number)
        question = " ".join(str(draw.randrange(100)) for _ in range(draw.randint(3, 12)))
        length = round(options.median * min(draw.lognormvariate(0, 0.6), 4))
        (reply,) = yield [Request(Prompt(question), length)]
        asked = steps
        yield [Request(Prompt(f"Is {question} right?"), 1)]
        waits.append(steps - asked - 1)
        tokens.append(reply.usage.generated + 1)

    model.get_output_embeddings().register_forward_hook(never_end)
    unopened, began = list(range(options.problems)), time.process_time()
    while unopened or scheduler.running:
        while unopened and scheduler.running < options.batch_size:
            scheduler.start(problem(unopened.pop()))
        steps += 1
        scheduler.advance()
    figures = {
        "rows a step": sum(tokens) / steps,
        "rows a pass of the model": sum(tokens) / len(passes),
        "steps that a check waits, mean": fmean(waits),
        "steps that a check waits, most": max(waits),
        "tokens a second of CPU time": sum(tokens) / (time.process_time() - began),
    }
    print(json.dumps({name: round(value, 1) for name, value in figures.items()}, indent=1))


if __name__ == "__main__":
    main()
