import itertools
import multiprocessing
import socket
import sys
from collections import defaultdict, deque

import pytest
import wasmtime

from mgv_llm.core.protocol.scheduler import Scheduler
from mgv_llm.generate import sandbox
from mgv_llm.generate.programs import answering
from mgv_llm.generate.sandbox import worker


def run(source):
    return Scheduler(None).run(sandbox.running(source))


def answer_of(source):
    return Scheduler(None).run(answering(source))


@pytest.mark.parametrize(
    ("source", "answer"),
    [
        ("from fractions import Fraction as F\nprint(max(F(1, 3) + F(1, 6), F(2, 5)))", "1/2"),
        ("def solution():\n    return Fraction(2, 6)", "1/3"),
        ("import calendar\nprint(calendar.monthrange(2024, 2)[1], calendar.day_name[0])", "29 Monday"),
        ("import heapq\nprint(heapq.nsmallest(2, [5, 1, 3]))", "[1, 3]"),
        ("import cmath, operator, string\nprint(cmath.sqrt(-4), string.digits[operator.neg(1)])", "2j 9"),
        ("from statistics import NormalDist\nprint(NormalDist().cdf(0))", "0.5"),
        ("from functools import cmp_to_key\nsorted([1, 2], key=cmp_to_key(lambda a, b: b - a))", "[2, 1]"),
        ("import graphlib\nlist(graphlib.TopologicalSorter({1: [2]}).static_order())", "[2, 1]"),
        (
            "import enum, datetime as d\nd.datetime.strptime('1/1/2000', '%d/%m/%Y').strftime('%A')",
            "Saturday",
        ),
        ("import enum, decimal\ndecimal.Decimal('0.1') * 3", "0.3"),
        ("def odd():\n    yield 1\n    yield 3\nprint(sum(odd()))", "4"),
        ("pens = [1, 2]\ndel pens[0]\nprint(pens)\nexit()", "[2]"),
        (
            "from sympy import *\nx = Symbol('x')\nprint(solve(x**2 - 4), integrate(x, (x, 0, 1)))",
            "[-2, 2] 1/2",
        ),
    ],
)
def test_a_program_has_the_whole_language_the_standard_library_and_sympy(source, answer):
    assert answer_of(source) == sandbox.Outcome(answer)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("while True: pass", "time"),
        ("while True:\n    try:\n        while True: pass\n    except BaseException: pass", "time"),
        ("x = 'a' * 10**9", "memory"),
        ("x = []\nwhile True: x.append('a' * 99999 + str(len(x)))", "memory"),
        ("while True: print('a' * 100)", "memory"),
        ("'a' * 10**6", "output"),
        ("def f(): return f()\nf()", "recursion"),
        ("raise ValueError('no')", "valueerror"),
        ("x = (", "syntaxerror"),
    ],
)
def test_a_runaway_program_fails_alone(source, cause, monkeypatch):
    monkeypatch.setattr(sandbox, "SECONDS", 0.1 if cause == "time" else sandbox.SECONDS)
    outcome = run(source)
    assert cause in outcome.error.lower()
    assert outcome.timed_out == (cause == "time")
    assert run("print(17)") == sandbox.Outcome("17")


def test_a_program_that_computes_for_a_while_gets_its_time():
    assert run("total = 0\nfor n in range(1500000): total += 2\ntotal").output == "3000000"


def test_sleep_takes_no_time():
    assert run("import time\ntime.sleep(3600)\nprint(1)").output == "1"


def test_a_program_reaches_no_file_variable_or_socket(tmp_path, monkeypatch):
    secret = tmp_path / "secret"
    secret.write_text("4242")
    monkeypatch.setenv("SECRET", "4242")
    sandbox._stop_idle()  # so that the next worker has the variable
    with socket.create_server(("127.0.0.1", 0)) as server, socket.socket(type=socket.SOCK_DGRAM) as inbox:
        inbox.bind(("127.0.0.1", 0))
        server.setblocking(False)
        inbox.setblocking(False)
        for source in (
            f"print(open({str(secret)!r}).read())",
            f"from pathlib import Path\nPath({str(secret)!r}).write_text('gone')",
            f"import os\nprint(os.listdir({str(tmp_path)!r}))",
            f"import os\nos.system('rm {secret}')",
            "import os\nprint(os.environ['SECRET'])",
            "import os\nprint(os.getenv('SECRET').strip())",
            f"import socket\nsocket.socket().connect({server.getsockname()})",
            f"import socket\nsocket.socket(type=socket.SOCK_DGRAM).sendto(b'1', {inbox.getsockname()})",
        ):
            outcome = run(source)
            assert outcome.error
            assert "4242" not in outcome.error
            assert "ModuleNotFoundError" not in outcome.error
        with pytest.raises(BlockingIOError):
            server.accept()
        with pytest.raises(BlockingIOError):
            inbox.recv(1)
    assert secret.read_text() == "4242"


def test_programs_still_run_in_a_forked_process():
    assert run("print(1)").output == "1"
    with multiprocessing.get_context("fork").Pool(1) as pool:
        outcomes = pool.map_async(run, ["print(2)", "import heapq\nprint(3)"]).get(timeout=600)
    assert [each.output for each in outcomes] == ["2", "3"]


def test_programs_share_no_state_and_draw_the_same_random_numbers():
    draw = "import random\nx = random.random()\nprint(x)"
    assert 0 < float(run(draw).output) == float(run(draw).output) < 1
    assert "NameError" in run("print(x)").error


@pytest.mark.parametrize(
    "expression",
    [
        "next(n for n in itertools.count(1) if n > 5)",
        "any(1 / x > 0 for x in [1, 0])",
        "pow(3, -1, 7)",
        "list(set([7, 3, 5, 3]))",
        "(lambda spent: (sum(spent), sum(spent)))(n for n in range(4))",
        "min(sys.maxsize, 10**12)",
        "round(2.5), -7 // 2, 0.1 + 0.2",
    ],
)
def test_a_program_gives_what_python_gives(expression):
    expected = eval(expression, {"itertools": itertools, "sys": sys})  # noqa: S307
    assert run(f"import itertools, sys\nprint(({expression}))").output == str(expected)


def test_only_the_noise_of_a_float_is_rounded_away():
    assert answer_of("print(0.1 + 0.2, 0.0001 * 3)").output == "0.3 0.0003"
    assert answer_of("print(Decimal(1) / 7)").output == "0.1428571428571428571428571429"


def test_a_damaged_image_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "_build", lambda *_: b'(component (core module (data "intact")))')
    engine, image = wasmtime.Engine(), tmp_path / "sandbox.cwasm"
    worker._load(engine, image, [])
    whole = image.read_bytes()
    image.write_bytes(whole.replace(b"intact", b"broken"))
    assert image.read_bytes() != whole
    worker._load(engine, image, [])
    assert image.read_bytes() == whole
    monkeypatch.setattr(worker, "_build", None)  # a sound image is not built again
    worker._load(engine, image, [])


def test_where_the_sandbox_cannot_be_built_the_cause_is_named(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MGV_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr(sandbox, "_idle", defaultdict(deque))
    assert run("print(1)") == sandbox.Outcome(error="the sandbox could not be started", timed_out=True)
    assert f"File exists: '{tmp_path / 'file'}'" in caplog.text
