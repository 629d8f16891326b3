"""OpenAI's three APIs for text. Each file reads one kind of request and writes its reply."""
