"""What the engines in this process share: prompts to token ids, and tokens to a reply. No torch."""
