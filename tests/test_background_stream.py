"""The daemon's standard error, in a process of its own and with the real room for waiting lines."""

import json
import os
import subprocess
import sys
import textwrap

import pytest

from rarewatch.background_stream import MAX_WAITING
from tests.servers.pipes import Pipe
from tests.servers.process import wait_until

PRELUDE = """
import logging, os, resource, signal, sys, threading, warnings
from rarewatch import logs
logs.write_in_background("json")
logs.configure_logging("json")
log = logging.getLogger("rarewatch")
"""


def program(code):
    return [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]


def test_a_reader_that_keeps_up_gets_every_line_in_order_to_the_last():
    code = """
        for number in range(20_000):
            log.info("%d %s", number, "x" * 200)
        log.error("down")
        log.error("down")
    """
    done = subprocess.run(program(code), capture_output=True, timeout=120)
    assert len(done.stderr) > 2 * MAX_WAITING
    *records, _, last = map(json.loads, done.stderr.splitlines())
    assert [int(record["message"].split()[0]) for record in records] == list(range(20_000))
    assert last["repeats"] == 1


@pytest.mark.parametrize("blocking", [True, False])
def test_what_waits_is_bounded_and_every_line_is_written_or_counted(blocking):
    code = """
        for number in range(2000):
            log.info("%d %s", number, "x" * 5000)
        print(logs.dropped_lines())
        sys.stdin.read()
    """
    with Pipe() as pipe:
        pipe.fill()
        os.set_blocking(pipe.writer, blocking)
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": pipe.writer}
        with subprocess.Popen(program(code), **streams) as child:
            dropped = int(child.stdout.readline())
            wait_until(lambda: pipe.read().endswith(f'"dropped": {dropped}}}\n'), 60)
        text = pipe.read().strip()
    *records, _ = map(json.loads, text.splitlines())
    assert [int(record["message"].split()[0]) for record in records] == list(range(2000 - dropped))
    assert MAX_WAITING <= len(text) < 2.01 * MAX_WAITING


def test_no_way_to_write_waits_for_a_full_pipe_and_nor_does_the_exit():
    code = """
        warnings.warn("careful")
        print("a library's own words", file=sys.stderr, flush=True)
        print("and more", flush=True)
        thread = threading.Thread(target=lambda: 1 / 0)
        thread.start()
        thread.join()
        if sys.platform == "linux":
            import ctypes
            ctypes.CDLL(None).perror(b"a C library")
        sys.exit(7)
    """
    with Pipe() as pipe:
        pipe.fill()
        done = subprocess.run(program(code), stdout=pipe.writer, stderr=pipe.writer, timeout=60)
        assert done.returncode == 7
        assert os.get_blocking(pipe.writer)


def test_a_file_that_was_full_tells_of_its_gap_on_a_line_of_its_own(tmp_path):
    code = """
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, usual[1]))
        for number in range(3):
            log.info("lost")
        sys.stderr.drain(30)
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        log.info("kept")
    """
    with (tmp_path / "log").open("w") as file:
        subprocess.run(program(code), stderr=file, timeout=60, check=True)
    cut, gap, kept = (tmp_path / "log").read_text().splitlines()
    assert (len(cut), json.loads(gap)["dropped"], json.loads(kept)["message"]) == (10, 3, "kept")
