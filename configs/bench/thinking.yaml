# A first run of a thinking model on 24 problems of GSM8K's test split, short enough for a CPU.
# Every entry has at most 2,048 tokens for an attempt.
model: HuggingFaceTB/SmolLM3-3B
labels: false
test: {data: gsm8k_test.jsonl, skip: 24, limit: 24}
config: {generation: {thinking_tokens: 2048, allowance: 0.5}}
entries:
  mgv: {}
  single: {controller: single}
  generate-verify: {controller: generate-verify}
