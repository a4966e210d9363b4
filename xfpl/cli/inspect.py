"""`xfpl inspect`."""

from argparse import Namespace

from xfpl.cli.console import Console
from xfpl.cli.flags import reading_options
from xfpl.core.errors import InputError
from xfpl.readers.open_observations import read_observations
from xfpl.readers.options import ReadOptions
from xfpl.readers.text.documents import SEE_LAYOUT

# A long value runs on, and does not push the reasons of all the others aside.
_WIDEST_VALUE = 40


def run_inspect(options: Namespace, console: Console) -> None:
    """Say how each file is understood and why, and then what came of reading them."""
    reading = ReadOptions(**reading_options(options))
    reading.log.reasons_by_file = {}
    try:
        with read_observations(options.observations, reading) as data:
            history = data.attrs["history"]
    except InputError as error:
        raise InputError(str(error).replace(SEE_LAYOUT, "")) from error
    finally:
        for source, reasons in reading.log.reasons_by_file.items():
            console.say(source)
            left = max(map(len, reasons), default=0)
            middle = min(max((len(v) for v, _ in reasons.values()), default=0), _WIDEST_VALUE)
            for part, (value, reason) in reasons.items():
                console.say(f"  {part:{left}}  {value:{middle}}  ({reason})")
    console.say(*history.splitlines())
