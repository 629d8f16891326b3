# A first run of a thinking model on 48 problems of GSM8K's test split, short enough for a CPU.
# A thought of mgv has 2,048 tokens, and twice that after one ran out. The others have 4,096 at once.
model: HuggingFaceTB/SmolLM3-3B
labels: false
test: {data: gsm8k_test.jsonl, limit: 48}
config: {generation: {thinking_tokens: 2048, allowance: 0.5}}
entries:
  mgv: {}
  single: {controller: single, config: {generation: {allowance: 1}}}
  generate-verify: {controller: generate-verify, config: {generation: {allowance: 1}}}
