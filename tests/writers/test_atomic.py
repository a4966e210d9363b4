"""The files of one run appear together or not at all."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import xfpl
from xfpl.writers import atomic

NAMES = ["a.nc", "elsewhere/b.csv", "c.zarr", "d.html"]


def put(path, text):
    if path.suffix == ".zarr":
        path = path / ".zgroup"
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)


def deliver(folder, text, written=NAMES, **options):
    with atomic.replacing_together([folder / name for name in NAMES], **options) as staged:
        for name in written:
            put(staged[folder / name], text)


def contents(folder):
    """The text of each file, and None for each folder."""
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return {name: path.read_text() if path.is_file() else None for name, path in paths.items()}


def visible(folder):
    return {text for name, text in contents(folder).items() if text and ".xfpl" not in name}


@pytest.mark.parametrize("is_done", [False, True], ids=["before", "after"])
@pytest.mark.parametrize("step", range(7))
def test_a_stop_at_any_step_puts_the_earlier_files_back(tmp_path, monkeypatch, step, is_done):
    deliver(tmp_path, "earlier")
    before, usual, seen = contents(tmp_path), Path.replace, []

    def replace(source, destination):
        seen.append(visible(tmp_path))
        if is_done or len(seen) != step + 1:
            usual(source, destination)
        if len(seen) == step + 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        deliver(tmp_path, "new", NAMES[:3])
    assert contents(tmp_path) == before
    assert all(len(texts) <= 1 for texts in seen), "a hard kill would have left a mixture"


def test_a_single_file_is_never_absent(tmp_path, monkeypatch):
    target, usual = tmp_path / "a.nc", Path.replace
    target.write_text("earlier")
    monkeypatch.setattr(Path, "replace", lambda *paths: (usual(*paths), target.read_text()))
    with atomic.replacing(target) as partial:
        partial.write_text("new")
    assert contents(tmp_path) == {"a.nc": "new"}


def test_two_runs_take_turns(tmp_path, monkeypatch):
    """The first run pauses amid its renaming, until the second has had to wait or has finished."""
    usual, started, went_on = Path.replace, threading.Event(), threading.Event()

    def replace(source, destination):
        usual(source, destination)
        if not started.is_set():
            started.set()
            pool.submit(deliver, tmp_path, "second").add_done_callback(lambda _: went_on.set())
            went_on.wait()

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: went_on.set())
    monkeypatch.setattr(atomic, "_LONGEST_WAIT", 600)
    monkeypatch.setattr(atomic, "_swapping", threading.Semaphore(2))  # as for two processes
    with ThreadPoolExecutor(1) as pool:
        deliver(tmp_path, "first")
    assert visible(tmp_path) == {"second"}


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_LONGEST_WAIT", 0.02)
    (tmp_path / ".xfpl-lock").mkdir()
    deliver(tmp_path, "new")
    assert visible(tmp_path) == {"new"} and not list(tmp_path.glob(".xfpl*"))


def test_a_failure_leaves_no_new_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), atomic.replacing(tmp_path / "a" / "b" / "c.nc"):
        raise ZeroDivisionError
    assert not contents(tmp_path)


def test_a_link_keeps_pointing_at_the_new_file(tmp_path):
    put(tmp_path / "large" / "kept", "earlier")
    (tmp_path / "a.nc").symlink_to("large/kept")
    deliver(tmp_path, "new")
    assert (tmp_path / "a.nc").is_symlink() and visible(tmp_path) == {"new"}
    with pytest.raises(xfpl.InputError, match="--overwrite"):
        deliver(tmp_path, "newer", overwrite=False)
