"""A small arithmetic language, and the reading of it out of prose."""

from mgv_llm.answers.arithmetic.interpreter import NotArithmetic, TooLarge, evaluate
from mgv_llm.answers.arithmetic.prose import equations_in, trailing_expression, without_latex

__all__ = ["NotArithmetic", "TooLarge", "equations_in", "evaluate", "trailing_expression", "without_latex"]
