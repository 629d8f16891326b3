"""The paper's four resource-rational models, as mathematics that knows nothing of language models."""
