"""vLLM's offline engine, driven line by line by engine_speed.py from another environment."""

import json
import sys

from vllm import LLM, SamplingParams


def main() -> None:
    model, dtype = sys.argv[1:]
    engine = LLM(model, dtype=dtype, enforce_eager=True, max_model_len=512, enable_prefix_caching=True)
    for line in sys.stdin:
        prompts, samples, new = json.loads(line)
        sampling = SamplingParams(n=samples, temperature=0.7, max_tokens=new, ignore_eos=True, logprobs=20)
        outputs = engine.generate([{"prompt_token_ids": ids} for ids in prompts], sampling, use_tqdm=False)
        print(
            "\ngenerated",
            sum(len(each.token_ids) for output in outputs for each in output.outputs),
            flush=True,
        )


if __name__ == "__main__":
    main()
