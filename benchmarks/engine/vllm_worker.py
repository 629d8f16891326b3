"""vLLM's offline engine, driven line by line from another environment."""

import json
import sys

from vllm import LLM, SamplingParams


def main() -> None:
    model, options = sys.argv[1], json.loads(sys.argv[2])
    engine = LLM(model, enable_prefix_caching=True, **options)
    for line in sys.stdin:
        jobs = json.loads(line)
        sampling = [
            SamplingParams(
                temperature=heat, max_tokens=length, ignore_eos=True, logprobs=20, detokenize=False
            )
            for _, length, heat in jobs
        ]
        engine.reset_prefix_cache()
        outputs = engine.generate([{"prompt_token_ids": ids} for ids, _, _ in jobs], sampling, use_tqdm=False)
        print("\ngenerated", sum(len(output.outputs[0].token_ids) for output in outputs), flush=True)


if __name__ == "__main__":
    main()
