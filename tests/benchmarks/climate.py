"""The indicators of `ds.fpl.climate`: their skill, and what they cost.

    python tests/benchmarks/climate.py maps       left-out stations, beside a spline
    python tests/benchmarks/climate.py future     beside counts of days that xsdba has adjusted
    python tests/benchmarks/climate.py speed      beside `xfpl map`, and beside adjusted days
    python tests/benchmarks/climate.py scale      time and memory by the number of cells

The real data are found through XFPL_DATA. The climate model of the last two is simulated.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

import numpy as np
import pandas as pd
import xarray as xr
from maps import resample_dem, run
from tail_checks import load_network
from usual_maps import COUNTS, count_indicators, spline_left_out

import xfpl

DATA = Path(os.environ["XFPL_DATA"]).resolve()
EXTREMES = ["tasmin", "tasmax"]


def rms(differences):
    return np.sqrt((differences**2).mean())


def maps():
    for name in ("norway", "trentino"):
        stations, raster = load_network(DATA / name)
        climate = stations.fpl.climate(raster)
        judged = climate.validate(stations)
        stations = stations.sel(station=judged["station"])
        truth = count_indicators(stations).to_dataarray("quantity")
        ours = abs(judged["estimate"].sel(approach="xfpl") - truth)
        spline = abs(spline_left_out(stations).to_dataarray("quantity") - truth)
        is_covered = (judged["lower"] <= truth) & (truth <= judged["upper"])
        own = climate.indicators().to_dataarray("quantity") - truth
        columns = {"mean": truth, "xfpl": ours, "spline": spline, "covered": is_covered}
        table = xr.Dataset(columns).mean("station").reset_coords(drop=True).to_pandas()
        table["ratio"], table["rms at stations"] = (
            table.xfpl / table.spline,
            own.reduce(lambda x, axis: np.sqrt(np.mean(x**2, axis)), "station"),
        )
        scored = [n for n in [*COUNTS, "growing_degree_days"] if table["mean"][n] > 1]
        draws = np.random.default_rng(0).integers(0, ours.sizes["station"], (1000, ours.shape[1]))
        errors = [x.sel(quantity=scored).values[:, draws].mean(axis=-1) for x in (ours, spline)]
        noise = np.exp(np.log(errors[0] / errors[1]).mean(axis=0)).std()
        print(f"{name}, {stations.sizes['station']} stations\n{table.round(2).to_string()}")
        print(f"ratio {np.exp(np.log(table.ratio[scored]).mean()):.3f} ± {noise:.3f} over {scored}")
        print(f"covered {float(is_covered.mean()):.1%}\n")


def adjusted_by_xsdba(observed, historical, simulation):
    import xsdba

    adjusted = {}
    for name in EXTREMES:
        group = xsdba.Grouper("time.dayofyear", window=31)
        trained = xsdba.QuantileDeltaMapping.train(
            observed[name], historical[name], nquantiles=50, group=group, kind="+"
        )
        adjusted[name] = trained.adjust(simulation[name], interp="linear")
    return xr.Dataset(adjusted)


def future():
    runs = [
        xr.load_dataset(DATA / "pairs" / f"{name}.nc")[EXTREMES].convert_calendar("noleap")
        for name in ("observed", "historical", "future")
    ]
    climate = runs[0].fpl.climate()
    projected = climate.project(*runs[1:]).indicators().drop_vars("status")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # xsdba's own
        days = adjusted_by_xsdba(*runs)
    unit = xfpl.core.units.temperature_unit(days["tasmin"])
    counted = count_indicators(days.map(lambda x: unit.convert(x, xfpl.core.units.CELSIUS)))
    names = [name for name in projected if "mean" not in name]
    columns = {"change": (projected - climate.indicators()).mean(), "rms": rms(projected - counted)}
    columns["largest"] = abs(projected - counted).max()
    print(pd.DataFrame({k: {n: float(x[n]) for n in names} for k, x in columns.items()}).round(2))


def model_run(first_year, warming, members=None):
    """Thirty years on a grid of 0.5° over southern Norway."""
    time = xr.date_range(str(first_year), periods=30 * 365, calendar="noleap", use_cftime=True)
    coords = {"time": time, "lat": np.arange(57, 66, 0.5), "lon": np.arange(3, 15, 0.5)}
    coords = coords if members is None else {"member": np.arange(members)} | coords
    shape = [len(values) for values in coords.values()]
    noise = np.random.default_rng(first_year).standard_normal((2, *shape), np.float32)
    cycle = -9 * np.cos(2 * np.pi * np.arange(time.size) / 365)[:, None, None].astype(np.float32)
    low = 274 + warming + cycle + 4 * noise[0]
    values = {"tasmin": low, "tasmax": low + 7 * np.exp(0.3 * noise[1])}
    return xr.Dataset({n: (list(coords), x, {"units": "K"}) for n, x in values.items()}, coords)


def processor_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def speed(folder):
    stations, dem = DATA / "norway/stations.nc", DATA / "norway/dem.tif"
    resample_dem(folder / "small.tif", 20_000)
    for command in ("map", "climate"):
        run([command, stations, "--dem", "small.tif", "-o", command], folder)
        seconds, memory = run([command, stations, "--dem", dem, "-o", command], folder)
        print(f"xfpl {command}: {seconds:.1f} s, {memory:.0f} MB")
    observed, raster = load_network(DATA / "norway")
    past, later = model_run(1989, 0), model_run(2071, 3)

    def by_tables():
        return observed.fpl.climate(raster).project(past, later).indicators(raster).compute()

    def by_days(box):
        days = xfpl.Adjustment.train(observed, past, raster).adjust(later).isel(box)
        counted = {"frost": days["tasmin"] < 273.15, "ice": days["tasmax"] < 273.15}
        return xr.Dataset(counted).mean("time").compute()

    # The days of all cells would take too long, so two sizes give the cost of each further cell.
    boxes = [{"y": slice(100), "x": slice(300, 300 + width)} for width in (8, 400)]
    land = [int(raster["altitude"].isel(box).count()) for box in (*boxes, {})]
    by_tables(), by_days(boxes[0])  # loads the kernels
    few, many = (processor_seconds(lambda box=box: by_days(box)) for box in boxes)
    days = few + (many - few) * (land[2] - land[0]) / (land[1] - land[0])
    tables = processor_seconds(by_tables)
    mapped = processor_seconds(
        lambda: observed.fpl.climate(raster).indicators(raster, confidence=0.9)
    )
    print(f"today's indicators with their intervals, in Python: {mapped:.1f} s")
    print(f"{land[2]:,} cells: tables {tables:.1f} s, days {days:.0f} s, {days / tables:.0f} times")


def scale(folder):
    model_run(1989, 0, members=10).to_netcdf(folder / "past.nc")
    later = [model_run(year, year / 30 - 66, members=10) for year in (2041, 2071)]
    xr.concat(later, "time").to_netcdf(folder / "later.nc")
    arguments = [DATA / "norway/stations.nc", "--historical", "past.nc", "--future", "later.nc"]
    arguments += ["--period", "2041-2070", "--period", "2071-2100", "-o", "out"]
    for cells in (20_000, 70_000, 700_000):
        resample_dem(folder / "dem.tif", cells)
        seconds, memory = run(["climate", *arguments, "--dem", "dem.tif"], folder)
        print(f"{cells:,} cells, 10 members, 2 periods: {seconds:.1f} s, {memory:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xfpl.XfplWarning)  # stations that are left out
    with tempfile.TemporaryDirectory() as name:
        part = {"maps": maps, "future": future, "speed": speed, "scale": scale}[sys.argv[1]]
        part(*([Path(name)] if part in (speed, scale) else []))
