"""An OpenAI-compatible endpoint over a solver. Only `app` and `running` need the `serve` extra."""
