# What is believed of a model before it has been seen, and where each number came from.
# benchmarks/recorded/fit_priors.py writes the entries whose source starts with "Fitted".

success:
  meaning: By method, the chance that an attempt with ordinary signals knows the answer.
  source: Fitted jointly on 9,602 graded problems in 37 sets (faithful-gsm8k, faithful-svamp-aqua-date, mot-dates-navigate,
    pot-svamp, theoremqa, bbh, rgym, replay, live), as the mean over the sets.
  value: {recall: 0.302, prose: 0.78, program: 0.752}

tokens:
  meaning: By method, the tokens that an attempt generates.
  source: Fitted as the median, over the sets with text, of each set's mean.
  value: {recall: 7, program: 134, prose: 127}

spreads:
  meaning: How far models differ, and how far one model's methods differ, in log-odds.
  source: Fitted as the spreads of the sets' own levels in that fit, robustly for the methods.
  value: {model: 1.341, method: 0.268}

loadings:
  meaning: By method, how strongly its skill follows the model's ability at the task. Prose suffers more than
    programs do where the model is weak.
  source: Fitted from how the gap between the two methods' levels changes with a set's own level.
  value: {prose: 1.134, program: 0.866}

echoes:
  meaning: The weight with which an attempt repeats an earlier one of its own method, and of another. A fresh
    answer has weight 1.
  source: Fitted in that same fit.
  value: [0.79, 0.192]

ease_spread:
  meaning: How far problems differ in ease, in log-odds.
  source: Fitted in that same fit.
  value: 1.554

slopes:
  meaning: The log-odds that one unit of a cue or signal adds, and the value at which it adds nothing.
  source: Fitted in that same fit. Only the live set has token_entropy and answer_sureness. The slope of knowing
    is the median log odds ratio between a right glance and a right attempt.
  value:
    length: [-0.16, 0]
    tokens: [-1.04, 0]
    token_entropy: [-0.76, 0]
    answer_sureness: [0.543, 0]
    slip: [-2.763, 0]
    copied: [-0.457, 0]
    zero: [-1.042, 0]
    answered: [2.122, 1]
    sign: [1.136, 1]
    whole: [1.161, 1]
    knowing: [1.416, 0]

glance_slopes:
  meaning: The same for the sureness of a glance, and for its place among the run's own.
  source: Fitted on the longer half of mmlu-letters, for 9 models.
  value:
    sureness: [1.767, 1.474]
    sureness_rank: [1.259, 0]

calibration:
  meaning: The log-odds of being right, from the log-odds by agreement, their part below zero, and the logarithm
    of the number of different answers.
  source: Fitted on what an unlabelled fit makes of a vote to a lead of 2 in each set.
  value: {odds: 0.827, low_odds: -0.194, answers: -0.412, intercept: 0.364}

assumed_slopes:
  meaning: Slopes of signals that no recording holds. A name that ends in a colon covers every name that starts
    with it.
  source: Assumed. self_check, precedent and recalled_success were measured with Qwen2.5-Coder-0.5B on GSM8K
    test rows 1,000 to 1,199, and with SmolLM2-135M on MAWPS.
  value:
    finished: [1.5, 1]
    closed: [-1.5, 0]
    self_check: [1.5, 0.6]
    reasoning_utility: [0, 0]
    precedent: [0.5, 0]
    recalled_success: [2, 0.5]
    'user:': [2, 0.5]
    'hidden:': [0, 0]

assumed_spreads:
  meaning: How far the store may move the other terms of a strategy's skill, and a slope for each standard
    deviation of its signal.
  source: Assumed, since each recording has one strategy for a method and few have several kinds of task. Those
    of a strategy, a slope and a glance were then narrowed by replaying all the recordings.
  value: {kind: 0.6, strategy: 0.25, strategy_with_labels: 0.5, reading: 0.15, slope: 0.06, 'user:': 0.8, 'hidden:': 0.04,
    recall: 3.0, recall_rise: 0.3}

glance_echo:
  meaning: The weight with which an attempt repeats the option that the glance's probabilities favoured.
  source: Assumed, since no recording has both. It starts near the echo within one method.
  value: 0.8

dependence_spreads:
  meaning: How far the store may move the three echoes and the ease spread, as logarithms.
  source: Chosen by replaying all the recordings.
  value: [1.0, 0.7, 1.5, 0.4]

dependence_floors:
  meaning: The share of each of those four that remains without labels. Left free, agreement argues that echoes
    are rare.
  source: Chosen between 0 and 1 by replaying all the recordings.
  value: [0.4, 0.99, 0.1, 0.6]

unseen_error:
  meaning: The share of confidence that is held back until labels show that the methods do not share their
    mistakes.
  source: Assumed.
  value: 0.05

cost_weight:
  meaning: On the easiest problem, the log-odds of success that make up for e times the cost.
  source: Chosen between 0.5 and 3.5 by replaying all the recordings.
  value: 3.0

repeat_penalty:
  meaning: The log-odds by which each earlier attempt of a method counts against using it again.
  source: Chosen between 0 and 2 by replaying all the recordings. At 0.6 they cost a little less, but a method
    that is only slightly favoured then gives its own second opinion.
  value: 0.8

cross_checks:
  meaning: The problems of a kind that get a second opinion however sure the first is. After them a dwindling
    share does.
  source: Chosen between 3 and 15 by replaying all the recordings.
  value: 5

efforts:
  meaning: The threshold's margin, the winning lead and odds, the most attempts and the price of a token at
    each level of effort.
  source: The margins and odds were chosen by replaying all the recordings. The rest is the definition of the
    levels.
  value:
    low: {margin: -0.4, lead: 2, odds: 3, attempts: 3, price: 2.0}
    medium: {margin: 0.25, lead: 2, odds: 4, attempts: 8, price: 1.0}
    high: {margin: 1.1, lead: 3, odds: 10, attempts: 16, price: 0.3}

margin_for_errors:
  meaning: What the threshold's margin gains for each unit of a lone attempt's chance of being wrong.
  source: Chosen between 0 and 1.5 by replaying all the recordings.
  value: 1.2

patience:
  meaning: The attempts after which the winning lead falls by one vote.
  source: Chosen between 6 and 16 by replaying the recordings of thinking models.
  value: 12

escalation:
  meaning: Of a larger model, the chance that it knows an answer, and how far the store may move that in log-odds.
    Then two factors on the price of a token; the spot checks, whose share is this over the root of the problems
    seen; and how often it confirms a right answer of the smaller model, and repeats a wrong one.
  source: Chosen by replaying SVAMP, AQuA and Reasoning Gym. The first thrift was then raised from 0.07, with
    the replay of GSM8K from gpt-3.5-turbo to gpt-4 in view.
  value: {success: 0.9, spread: 0.15, thrift: 0.1, thrift_before_audit: 0.5, spot_checks: 0.7, confirms: 0.95,
    repeats_error: 0.25}

proposal_success:
  meaning: The chance that an answer which is given to be checked is right, until others of its set have been
    checked.
  source: Assumed.
  value: 0.8

thought_adds:
  meaning: The log-odds of success that a thought adds.
  source: Assumed, since no recording has one model both with and without thinking.
  value: 1.5

thought_tokens:
  meaning: The length of a thought.
  source: Assumed, for the same reason.
  value: 1500
