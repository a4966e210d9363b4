"""How the time and memory of reading grow with the rows: python tests/benchmarks/reading.py"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from xfpl.readers.open_observations import open_observations

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
import made_up

DAYS, FEW, MANY = 10_000, 3, 30
# The files that hold given observations, and the form of their station identifiers.
FORMATS = {
    "long table": (lambda data: [made_up.long_table(data)], "{:04}"),
    "wide tables": (lambda data: [made_up.wide_table(data, name) for name in data], "{:04}"),
    "eKlima": (lambda data: [made_up.eklima(data)], "{}"),
    "GHCN .dly": (lambda data: [made_up.ghcn_dly(data)], "XXM{:08}"),
    "GHCN CSV": (lambda data: [made_up.ghcn_csv(data)], "XXM{:08}"),
    "ECA&D": (lambda data: [made_up.ecad(data, name) for name in data], "{}"),
}


def measure(paths):
    """The best processor time of three in seconds, and the peak of allocated memory in MB."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        open_observations(paths, units="degC")
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    open_observations(paths, units="degC")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main():
    print(f"{FEW * DAYS:,} and {MANY * DAYS:,} station-days")
    for name, (spell, identifier) in FORMATS.items():
        results = []
        for count in (FEW, MANY):
            stations = [identifier.format(number + 1) for number in range(count)]
            texts = spell(made_up.observations(stations, "1990-01-01", DAYS))
            with tempfile.TemporaryDirectory() as folder:
                files = zip(("tmin.txt", "tmax.txt"), texts, strict=False)
                results.append(measure([made_up.write(Path(folder), *file) for file in files]))
        (few_s, few_mb), (many_s, many_mb) = results
        print(
            f"{name:12} {few_s:5.2f} s to {many_s:5.2f} s (× {many_s / few_s:4.1f})   "
            f"{few_mb:4.0f} MB to {many_mb:4.0f} MB (× {many_mb / few_mb:4.1f})"
        )


if __name__ == "__main__":
    main()
