"""Models of the Hugging Face hub, as local files. Nothing here imports torch."""
