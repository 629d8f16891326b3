# What is believed of a model before it has been seen, and where each number came from.
# benchmarks/recorded/fit_priors.py writes the entries whose source starts with "Fitted".

success:
  meaning: By method, the chance that an attempt with ordinary signals knows the answer.
  source: Fitted jointly on 7,718 graded problems in 27 sets (faithful-gsm8k, faithful-svamp-aqua-date, mot-dates-navigate,
    pot-svamp, theoremqa, bbh, rgym, live), as the mean over the sets.
  value: {recall: 0.256, prose: 0.741, program: 0.72}

tokens:
  meaning: By method, the tokens that an attempt generates.
  source: Fitted as the median, over the sets with text, of each set's mean.
  value: {recall: 7, program: 134, prose: 127}

spreads:
  meaning: How far models differ, and how far one model's methods differ, in log-odds.
  source: Fitted as the spreads of the sets' own levels in that fit, robustly for the methods.
  value: {model: 1.301, method: 0.247}

loadings:
  meaning: By method, how strongly its skill follows the model's ability at the task. Prose suffers more than
    programs do where the model is weak.
  source: Fitted from how the gap between the two methods' levels changes with a set's own level.
  value: {prose: 1.131, program: 0.869}

echoes:
  meaning: The weight with which an attempt repeats an earlier one of its own method, and of another. A fresh
    answer has weight 1.
  source: Fitted in that same fit.
  value: [0.79, 0.196]

ease_spread:
  meaning: How far problems differ in ease, in log-odds.
  source: Fitted in that same fit.
  value: 1.652

slopes:
  meaning: The log-odds that one unit of a cue or signal adds, and the value at which it adds nothing.
  source: Fitted in that same fit. Only the live set has token_entropy and answer_sureness. The slope of knowing
    is the median log odds ratio between a right glance and a right attempt.
  value:
    length: [-0.391, 0]
    token_entropy: [-0.647, 0]
    answer_sureness: [0.58, 0]
    slip: [-3.389, 0]
    copied: [-0.525, 0]
    zero: [-1.1, 0]
    answered: [2.124, 1]
    sign: [1.209, 1]
    whole: [1.235, 1]
    knowing: [1.416, 0]

glance_slopes:
  meaning: The same for the sureness of a glance, and for its place among the run's own.
  source: Fitted on the longer half of mmlu-letters, for 9 models.
  value:
    sureness: [1.419, 0.882]
    sureness_rank: [0.994, 0]

calibration:
  meaning: The log-odds of being right, from the log-odds by agreement, their part below zero, and the logarithm
    of the number of different answers.
  source: Fitted on what an unlabelled fit makes of a vote to a lead of 2 in each set.
  value: {odds: 0.9, low_odds: -0.315, answers: -0.216, intercept: 0.099}

assumed_slopes:
  meaning: Slopes of signals that no recording holds. A name that ends in a colon covers every name that starts
    with it.
  source: Assumed. A short reply is no righter for a base model, so only the store gives its length a slope.
    self_check and recalled_success were measured with Qwen2.5-Coder-0.5B on GSM8K test rows 1,000 to 1,199,
    and with SmolLM2-135M on MAWPS.
  value:
    finished: [1.5, 1]
    tokens: [0, 0]
    self_check: [1.5, 0.6]
    reasoning_utility: [0, 0]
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
  source: Chosen near what the store learns on both models of glance-reasoned.
  value: 2.0

dependence_spreads:
  meaning: How far the store may move the three echoes and the ease spread, as logarithms.
  source: Chosen by replaying all the recordings.
  value: [1.0, 0.7, 1.5, 0.4]

dependence_floors:
  meaning: The share of each of those four that remains without labels. Left free, agreement argues that echoes
    are rare.
  source: Chosen between 0 and 1 by replaying all the recordings. Scattered answers do show that a method seldom
    echoes itself, so the first is free.
  value: [0.02, 0.99, 0.9, 0.6]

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
  meaning: What each level of effort sets. EffortLevel in priors.py explains the keys.
  source: The lead, the attempts and the price define the levels. The share relabelled was chosen on live rows
    of Banking77 that are not reported, and the rest by replaying the recordings.
  value:
    low:
      margin: -0.4
      lead: 2
      reasoned: 0.2
      borne_out: [0.55, 0.85]
      relabelled: 0.0
      attempts: 3
      price: 2.0
      exit: 0.9
      give_up: 0.4
      tolerance: 0.3
      enough: 0.7
      thoughts: 1
    medium:
      margin: 0.25
      lead: 2
      reasoned: 0.41
      borne_out: [0.58, 0.93]
      relabelled: 0.1
      attempts: 8
      price: 1.0
      exit: 0.92
      give_up: 0.8
      tolerance: 0.18
      enough: 0.87
      thoughts: 8
    high:
      margin: 1.1
      lead: 3
      reasoned: 0.7
      borne_out: [0.9, 0.99]
      relabelled: 0.7
      attempts: 16
      price: 0.3
      exit: 0.98
      give_up: 0.97
      tolerance: 0.08
      enough: 1.0
      thoughts: 16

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

thought_slopes:
  meaning: The slopes of a thought's length, of its surest probe that held, and of its having been closed.
  source: Fitted on the probes of r1-distill-qwen-7b, qwen3-8b, SmolLM3-3B-int8.
  value:
    thought_tokens: [-0.616, 0]
    thought_odds: [0.345, 0]
    closed: [-2.343, 0]

counter_for:
  meaning: The log-odds that a thought will end with its latest probe's answer, as a weight for each feature.
  source: Fitted on the probes of r1-distill-qwen-7b, qwen3-8b, SmolLM3-3B-int8.
  value: {intercept: -0.995, odds: 0.564, earlier_odds: 0.139, stability: 0.218, thought_entropy: 0.033, closes: 1.401}

counter_against:
  meaning: The log-odds that a thought will run out of room or be outvoted.
  source: Fitted on the probes of r1-distill-qwen-7b, qwen3-8b, SmolLM3-3B-int8.
  value: {intercept: -1.953, length: 0.742, mean_odds: -0.371, answers: -0.382, thought_entropy: 0.01}

overturned:
  meaning: The share of answers that deeper thought overturns, until some have been checked. It is given for
    quick answers by what is asked, and for a server's lower efforts.
  source: Assumed. Among options it lies between the two models of hybrid, and for numbers near a live run's.
  value: {number: 0.07, label: 0.1, choice: 0.3, yes_no: 0.2, text: 0.2, low: 0.2, medium: 0.05}

check_share:
  meaning: The share of exits and shortcuts that are checked at first. It falls with the root of the checks
    made.
  source: Chosen by replaying thoughts and hybrid.
  value: 0.15
