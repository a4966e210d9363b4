"""The entry point: run a command, and turn what goes wrong into one line."""

import pkgutil
import shlex
import sys
from collections.abc import Sequence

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
            run = pkgutil.resolve_name(options.run)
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
