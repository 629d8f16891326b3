"""The store of episodes, and the agent, task and strategy knowledge that is fitted from them."""
