"""The commands and their flags."""

import argparse
from typing import NoReturn

from xfpl._version import __version__
from xfpl.cli.console import complain
from xfpl.cli.flags.adjust import add_adjust
from xfpl.cli.flags.fill_grid import add_fill, add_grid
from xfpl.cli.flags.fit_score import add_fit, add_score
from xfpl.cli.flags.map_predict import add_demo, add_map, add_predict
from xfpl.cli.flags.reading import add_inspect
from xfpl.cli.flags.shared import add_running, help_options
from xfpl.cli.flags.trend import add_trend


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"{message}; see {self.prog} --help")
        self.exit(2)


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = _Parser(
        **help_options(
            "Model daily minimum and maximum temperature, and their range.", "xfpl demo"
        ),
        prog="xfpl",
    )
    top.add_argument("--version", action="version", version=f"xfpl {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (
        add_demo,
        add_fit,
        add_score,
        add_map,
        add_predict,
        add_trend,
        add_fill,
        add_grid,
        add_adjust,
    ):
        add_running(add(commands))
    add_inspect(commands)
    return top
