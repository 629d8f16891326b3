"""The loops, the solver that runs them, and the mathematics of their decisions."""
