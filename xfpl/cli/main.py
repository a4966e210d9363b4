"""The entry point: run a command, and turn what goes wrong into one line."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence

from xfpl.cli import arguments, execution
from xfpl.cli.console import Console, complain
from xfpl.core.errors import XfplError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return the exit status."""
    argv = list(sys.argv[1:] if argv is None else argv)
    options = arguments.parser().parse_args(argv)
    options.command_line = shlex.join(["xfpl", *argv])
    console = Console(options.quiet)
    try:
        with (
            execution.interruptible(),
            execution.rare_garbage_collection(),
            console.noting_warnings(),
        ):
            run = _load_command(options.run)
            with (
                execution.scheduler(options.scheduler, options.workers),
                execution.small_file_caches(),
            ):
                run(options, console)
    except XfplError as error:
        return complain(str(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return complain(f"{where}{error.strerror or error}")
    except MemoryError:
        return complain("out of memory; use fewer --workers, or a smaller region")
    return 0


def _load_command(name: str) -> Callable[[Namespace, Console], None]:
    """Each command is imported only when it runs, so that --help answers at once."""
    match name:
        case "demo":
            from xfpl.cli.demo import run_demo

            return run_demo
        case "inspect":
            from xfpl.cli.inspect import run_inspect

            return run_inspect
        case "fit" | "score":
            from xfpl.cli.fit_score import run_fit, run_score

            return run_fit if name == "fit" else run_score
        case "map" | "predict":
            from xfpl.cli.map_predict import run_map, run_predict

            return run_map if name == "map" else run_predict
        case "trend":
            from xfpl.cli.trend import run_trend

            return run_trend
        case "fill" | "grid":
            from xfpl.cli.fill_grid import run_fill, run_grid

            return run_fill if name == "fill" else run_grid
        case "adjust":
            from xfpl.cli.adjust import run_adjust

            return run_adjust
    raise NotImplementedError(name)
