"""How the time and memory of reading grow with the rows: python tests/benchmarks/reading.py

It uses only the public API, so it also measures another version that is first on PYTHONPATH.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import xfpl

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import made_up

FEW, MANY = 3, 30


def by_station(data):
    return [made_up.long_table(data.isel(station=[at])) for at in range(data.sizes["station"])]


# The files that hold given observations, and the form of their station identifiers.
FORMATS = {
    "long table": (lambda data: [made_up.long_table(data)], "{:04}"),
    "file a station": (by_station, "{:04}"),
    "wide tables": (lambda data: [made_up.wide_table(data, name) for name in data], "{:04}"),
    "eKlima": (lambda data: [made_up.eklima(data)], "{}"),
    "GHCN .dly": (lambda data: [made_up.ghcn_dly(data)], "XXM{:08}"),
    "GHCN CSV": (lambda data: [made_up.ghcn_csv(data)], "XXM{:08}"),
    "ECA&D": (lambda data: [made_up.ecad(data, name) for name in data], "{}"),
}


def measure(paths, options):
    """The best processor time in seconds, and the peak of allocated memory in MB."""
    seconds = []
    for _ in range(options.repeats):
        start = time.process_time()
        xfpl.open_observations(paths, units="degC")
        seconds.append(time.process_time() - start)
    if options.no_memory:
        return min(seconds), float("nan")
    tracemalloc.start()
    xfpl.open_observations(paths, units="degC")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-memory", action="store_true", help="tracing it takes the most time")
    options = parser.parse_args()
    print(
        f"xfpl {xfpl.__version__}: {FEW * options.days:,} and {MANY * options.days:,} station-days"
    )
    for name, (spell, identifier) in FORMATS.items():
        results = []
        for count in (FEW, MANY):
            stations = [identifier.format(number + 1) for number in range(count)]
            texts = spell(made_up.observations(stations, "1990-01-01", options.days))
            with tempfile.TemporaryDirectory() as folder:
                paths = [
                    made_up.write(Path(folder), f"{('tmin', 'tmax')[at % 2]}_{at // 2}.txt", text)
                    for at, text in enumerate(texts)
                ]
                results.append(measure(paths, options))
        (few_s, few_mb), (many_s, many_mb) = results
        print(
            f"{name:14} {few_s:5.2f} s to {many_s:5.2f} s (× {many_s / few_s:4.1f})   "
            f"{few_mb:4.0f} MB to {many_mb:4.0f} MB (× {many_mb / few_mb:4.1f})"
        )


if __name__ == "__main__":
    main()
