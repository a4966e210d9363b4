"""Feed the text reader with mutated tables: only InputError may come out, and quickly.

It needs atheris. The arguments are libFuzzer's:

    nice python tests/benchmarks/fuzz_tables.py -max_total_time=300
"""

import gzip
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["xfpl.readers"]):
    from xfpl.readers.open_observations import open_observations
from xfpl.core.errors import InputError, XfplWarning

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import made_up

SAMPLES = Path(__file__).parents[1] / "readers" / "providers" / "samples"
MOST_SECONDS = 2  # Of processor time, for an input of a few kB.
# The last byte of an input chooses among these.
OPTIONS = [
    {"units": "degC"},
    {},
    {"units": "degC", "day_starts": 0, "keep": "rain"},
    {"day_starts": "solar"},
    {"units": "degC", "day_starts": 9},
    {"units": "degC", "variables": {"tasmin": 2, "tasmax": 3}},
    {"units": "degC", "variables": {"year": 1, "month": 2, "day": 3, "tasmin": 6, "tasmax": 5}},
    {"units": "degC", "stations": True},
    {"units": "degC", "layout": {"header": 2, "last_row": 9, "missing": "?"}},
    {"units": "degC", "layout": {"separator": " ", "first_row": 3}},
]


def seeds():
    data = made_up.observations(["17", "420"], days=4)
    yield from (made_up.long_table(data).encode(), made_up.wide_table(data, "tasmin").encode())
    yield from (made_up.eklima(data).encode(), made_up.station_table(data).encode())
    for path in SAMPLES.glob("*/*"):
        if path.suffix not in (".zip", ".xls", ".parquet"):
            yield gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def read(folder, content):
    path = made_up.write(folder, "tmin.txt", content[:-1])
    options = OPTIONS[content[-1] % len(OPTIONS) if content else 0]
    if "stations" in options:
        path, options = folder / "long.csv", options | {"stations": path}
    start = time.process_time()
    with suppress(InputError):
        open_observations(path, **options)
    assert time.process_time() - start < MOST_SECONDS, "too slow"


def main():
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", XfplWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        made_up.write(folder, "long.csv", made_up.long_table(made_up.observations(["17", "420"])))
        for number, seed in enumerate(seeds()):
            for choice in (0, 1 + number % (len(OPTIONS) - 1)):
                made_up.write(folder, f"corpus/{number}-{choice}", seed + bytes([choice]))
        atheris.Setup([*sys.argv, str(folder / "corpus")], lambda content: read(folder, content))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
