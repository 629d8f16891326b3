"""Files and hub datasets, read as problems."""

from mgv_llm.data.datasets.json_files import json_lines
from mgv_llm.data.datasets.problems import read_problems

__all__ = ["json_lines", "read_problems"]
