"""What the Monitor, the Generator, the Verifier and the store hand to one another."""
