"""The calculator, under the name by which earlier releases documented it."""

from mgv_llm.answers.arithmetic import NotArithmetic, equations_in, evaluate, trailing_expression

__all__ = ["NotArithmetic", "equations_in", "evaluate", "trailing_expression"]
