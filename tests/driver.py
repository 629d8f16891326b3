"""The `mgv` command on a scripted model: `python -m tests.driver ARGUMENTS`, or `spawn` for a quick child."""

import contextlib
import os
import signal
import sys
import traceback

from mgv_llm.apps import cli
from tests.fakes import ScriptedBackend, adder

SCRIPT = adder(lambda request: 0.6)


def open_scripted(model, config, base_url=None):
    return ScriptedBackend(SCRIPT, name=f"{model or 'scripted'}@1")


def main():
    os.environ["MGV_BACKEND"] = "tests.driver:open_scripted"
    cli.main()


def spawn(arguments, log=os.devnull, prepare=lambda: None):
    """The id of a process that runs the command. It is forked, so it need not import everything again."""
    # Until the child is ready, Ctrl-C would send it back into its parent's code.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    if child := os.fork():
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return child
    status = 70
    try:
        with open(log, "w", buffering=1) as sys.stdout:
            sys.stderr, sys.argv = sys.stdout, ["mgv", *map(str, arguments)]
            signal.signal(signal.SIGINT, signal.default_int_handler)
            try:
                signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
                prepare()
                main()
            except SystemExit as end:
                status = end.code or 0
            except BaseException:
                with contextlib.suppress(OSError):
                    traceback.print_exc()
    finally:
        os._exit(status)


def wait(child):
    """Its exit status, or minus the signal that ended it."""
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


if __name__ == "__main__":
    main()
