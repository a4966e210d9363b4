"""The second process of `xfpl demo`. The demo as a whole is tested with `xfpl map`."""

import subprocess

import psutil
import pytest

from xfpl.cli import demo
from xfpl.distribution.estimators import steady


def test_the_second_process_calls_the_kernels_and_never_outlives_the_demo(monkeypatch):
    before = set(psutil.Process().children())
    with pytest.raises(KeyboardInterrupt), demo._compiling_ahead(cores=2):
        (helper,) = set(psutil.Process().children()) - before
        raise KeyboardInterrupt
    assert not helper.is_running()

    monkeypatch.setattr(subprocess, "Popen", None)
    with demo._compiling_ahead(cores=1):
        demo._use_kernels()
    assert steady._fit_samples.signatures
