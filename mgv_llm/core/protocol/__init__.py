"""How controllers ask a model for text, whichever engine runs it, and how their requests are batched."""
