model: {device: auto, dtype: auto, device_map: null, trust_remote_code: false, engine: auto, batch_size: 64, thinks: null}
server: {concurrency: 16, timeout: 600.0, retries: 5, api_key_env: OPENAI_API_KEY}
monitor: {enabled: true, probe_tokens: 4, hidden_probe: false, cut: true}
generation:
  max_attempts: 6
  temperatures: [0.0, 0.6, 1.0]
  allowances: [1.0, 0.5, 2.0]
  samples: [1, 2, 3]
  top_p: 1.0
  thinking_tokens: 8192
cost: {token_price: null, thrift: 0.1, prompt_weight: 0.02}
verifier:
  self_check: true
  reasoning_utility: false
  reward_model: null
  functions: []
learning: {explore: 30, explore_after: 40, window: 2000, retrieval_probability: 1.0, consolidation_rate: 1.0}
flavell: {goal: accurate}
retrieval: {satisficing_rate: 0.1, compound: false, fok_prior: 2.5, confidence_prior: 0.8}
acquisition: {target: 0.8, forgetting: 0.1, cap: 0.95, tokens_per_problem: 600}
baseline: {strategy: step_by_step, samples: 8, rounds: 3, temperature: 0.7, certainty: 0.95, lead: 2, keep: 0.9}
strategies:
  every_key:
    kind: text
    system: ''
    prompt: '{question}'
    opening: ''
    examples: []
    recall: 0
    stop: []
    max_tokens: 512
    think: true
    treats: []
    prior_success: 0.6
    prior_tokens: 150
