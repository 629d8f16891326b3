"""`python -m mgv_llm`, which is how a launcher such as accelerate starts the command."""

from mgv_llm.apps.cli import main

main()
