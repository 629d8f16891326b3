"""Compare mgv with plain generate-verify on the bundled problems: python scripts/compare.py [MODEL]"""

import logging
import sys

from transformers import AutoModelForCausalLM, AutoTokenizer

from mgv_llm import benchmark

logging.basicConfig(format="%(message)s")
logging.getLogger("mgv_llm").setLevel(logging.INFO)
name = sys.argv[1] if sys.argv[1:] else "HuggingFaceTB/SmolLM2-135M-Instruct"
model, tokenizer = AutoModelForCausalLM.from_pretrained(name), AutoTokenizer.from_pretrained(name)
summary = benchmark(model, tokenizer, test="sample", entries=["mgv", "generate-verify"], curves=False)
print(summary["table"])
