"""What a command prints. Progress and errors go to stderr, and the rest to stdout."""

import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from xfpl.core.errors import XfplWarning

# Names from a user's files must not steer the terminal.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# Seconds before a progress bar appears, and between its updates in a log file.
_DELAY, _LOG_INTERVAL = 1.0, 10.0


class Console:
    """Prints a command's progress, and remembers its notes for the report."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.notes: list[str] = []

    def say(self, *lines: str) -> None:
        for line in () if self.quiet else lines:
            _print(line, sys.stdout)

    def note(self, text: str) -> None:
        """Say once what was left out or looks wrong, even when quiet."""
        if text not in self.notes:
            self.notes.append(text)
            _print(f"note: {text}", sys.stdout)

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for label, *cells in rows:
            numbers = (cell.rjust(width + 2) for cell, width in zip(cells, widths[1:], strict=True))
            self.say(f"  {label.ljust(widths[0])}{''.join(numbers)}")

    @contextmanager
    def progress(self, label: str) -> Iterator[None]:
        from tqdm.dask import TqdmCallback
        from tqdm.std import tqdm

        with TqdmCallback(
            tqdm_class=tqdm,
            desc=label,
            bar_format="{l_bar}{bar:30}| {elapsed}<{remaining}",
            disable=self.quiet,
            delay=_DELAY,
            mininterval=0.2 if sys.stderr.isatty() else _LOG_INTERVAL,
            smoothing=0,
            leave=False,
        ):
            yield

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, XfplWarning):
                self.note(str(message))
            else:
                usual(message, category, *rest, **more)

        with warnings.catch_warnings():
            warnings.simplefilter("always", XfplWarning)
            usual, warnings.showwarning = warnings.showwarning, show
            yield


def complain(message: str) -> int:
    """Print an error, and return the exit status."""
    _print(f"xfpl: error: {message}", sys.stderr)
    return 1


def _print(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    printable = _CONTROL.sub(" ", line).encode(encoding, "replace").decode(encoding)
    print(printable, file=stream, flush=True)
