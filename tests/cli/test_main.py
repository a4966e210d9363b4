"""A signal ends a command, and leaves no unfinished file."""

import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

# Unwinding can hang on a lock. This program never unwinds, so only the clean-up can help.
STUCK = """
import select, signal, sys
from pathlib import Path
from xfpl.cli import main
from xfpl.writers import atomic

signal.signal(signal.SIGHUP, signal.{on_hangup})
with main.interruptible(), atomic.replacing(Path("params.nc")) as partial:
    partial.touch()
    while True:
        try:
            print("working", flush=True)
            # One endless wait would miss a signal that comes just before it begins.
            while not select.select([sys.stdin], [], [], 0.05)[0]:
                pass
            break
        except KeyboardInterrupt:
            pass
"""


def send(number, folder, on_hangup="SIG_DFL"):
    program = STUCK.format(on_hangup=on_hangup)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", program], cwd=folder, **pipes) as process:
        process.stdout.readline()
        assert list(folder.glob(".xfpl-*/unfinished"))
        process.send_signal(getattr(signal, number))
        if on_hangup == "SIG_IGN":
            process.stdin.close()  # which lets the program finish
        process.wait()
    return process.returncode


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_run_that_cannot_unwind_still_cleans_up(tmp_path, name):
    assert send(name, tmp_path) == 128 + getattr(signal, name)
    assert not list(tmp_path.iterdir())


def test_a_run_under_nohup_outlives_its_terminal(tmp_path):
    assert send("SIGHUP", tmp_path, on_hangup="SIG_IGN") == 0
