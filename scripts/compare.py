"""Compare mgv with plain generate-verify on the bundled problems: python scripts/compare.py [MODEL]"""

import sys

from mgv_llm import benchmark

model = sys.argv[1] if sys.argv[1:] else "demo"
summary = benchmark(model, test="sample", entries=["mgv", "generate-verify"], curves=False)
print(summary["table"])
