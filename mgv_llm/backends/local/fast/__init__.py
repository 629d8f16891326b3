"""The fast engine: one packed line of tokens a step, over a tree of shared prefixes."""
