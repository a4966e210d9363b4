"""`xfpl compile`."""

from argparse import Namespace

from xfpl.cli.console import Console
from xfpl.synthetic import rehearsal


def run_compile(options: Namespace, console: Console) -> None:
    """Fill the cache of compiled kernels."""
    console.say("compiling the solvers, which can take a minute")
    rehearsal.compile(workers=options.workers)
    console.say("all solvers are ready")
