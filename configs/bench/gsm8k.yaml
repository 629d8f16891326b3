# A first run on the first 100 problems of GSM8K's test split: defaults, an empty store, no labels.
labels: false
test: {data: gsm8k_test.jsonl, limit: 100}
entries:
  mgv: {}
  single: {controller: single}
  single, python_function: {controller: single, strategy: python_function}
  generate-verify: {controller: generate-verify}
  self-consistency: {controller: self-consistency}
