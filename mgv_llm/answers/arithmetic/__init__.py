"""A small arithmetic language, and the reading of it out of prose."""

from mgv_llm.answers.arithmetic.interpreter import NotArithmetic, TooLarge, evaluate, literal_value
from mgv_llm.answers.arithmetic.prose import equations_in, trailing_expression, without_latex

__all__ = [
    "NotArithmetic",
    "TooLarge",
    "equations_in",
    "evaluate",
    "literal_value",
    "trailing_expression",
    "without_latex",
]
