"""What the engine does to the process that it runs in."""

import json
import signal
import subprocess
import sys

import psutil

SOLVE = """
import sys
from mgv_llm import MGV
brief = {"generation": {"max_attempts": 1, "allowances": [0.03]}}
agent = MGV.from_pretrained(sys.argv[1], store=":memory:", config=brief)
print(agent.solve("What is 2 + 2?").tokens.generated, flush=True)
input()
print(sorted({"torch", "transformers"} & set(sys.modules)))
"""
INTERRUPT = """
import signal, sys, threading
from mgv_llm.backends.opening import open_backend
from mgv_llm.core.config import load_config
from mgv_llm.core.protocol.requests import Prompt, Request

# The child of a background job starts with SIGINT ignored, and Python then installs no handler.
signal.signal(signal.SIGINT, signal.default_int_handler)

def write(backend, started):
    while True:
        backend.submit(0, Request(Prompt("Go"), 9000))
        while not backend.poll():
            started()

backend = open_backend(sys.argv[1], load_config())
try:
    write(backend, lambda: print(flush=True))
except KeyboardInterrupt:
    backend.cancel()
working = threading.Event()
threading.Thread(target=write, args=(backend, working.set), daemon=True).start()
working.wait()
print("went on")
"""


def start(script, model):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", script, model], text=True, **pipes)


def test_it_solves_with_no_socket_no_torch_and_no_log(tiny):
    with start(SOLVE, tiny) as child:
        generated = json.loads(child.stdout.readline())
        family = [own := psutil.Process(child.pid), *own.children(recursive=True)]
        sockets = [each for member in family for each in member.net_connections("all") if each.laddr]
        imported, said = child.communicate("\n", timeout=60)
    assert generated > 0
    assert sockets == []
    assert (imported, said, child.returncode) == ("[]\n", "", 0)


def test_ctrl_c_reaches_python_and_a_thread_in_mid_step_does_not_spoil_the_exit(tiny):
    with start(INTERRUPT, tiny) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        printed, said = child.communicate(timeout=60)
    assert (printed.strip(), said, child.returncode) == ("went on", "", 0)
