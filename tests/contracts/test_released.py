"""What has been released stays as it is: names, defaults, flags and file formats.

Lines may be added to released/api.txt. None may be changed or removed.
"""

import argparse
import inspect
import re
from pathlib import Path

import pytest
import xarray as xr
from helpers import daily
from numpy.testing import assert_allclose

import xfpl
from xfpl.cli import arguments

RELEASED = Path(__file__).parent / "released"
# The old values can still be passed, and mean what they did. See docs/upgrading.md.
DEFAULTS_THAT_BECAME_NONE = [
    f"{name}(positive = True), keyword"
    for name in ("fit_quantiles", "fpl.bootstrap", "fpl.condition", "fpl.fit", "fpl.trend")
] + [
    "Regression.predict(uncertainty = False), keyword",
    "fpl.cross_validate(uncertainty = False), keyword",
    "fpl.cross_validate(min_obs = 180), keyword",
    "fpl.regress(min_obs = 180), keyword",
    "xfpl map --min-obs = 180",
    "xfpl map --uncertainty = False",
    "xfpl predict --uncertainty = False",
]


def signature_lines(name, function):
    yield name
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if p.kind is p.KEYWORD_ONLY else f"position {position}"
        default = "" if p.default is p.empty else f" = {p.default!r}"
        if p.name != "self":
            yield f"{name}({p.name}{default}), {place}"


def members(name, owner):
    for member in dir(owner):
        if not member.startswith("_"):
            value = getattr(owner, member)
            yield from (
                signature_lines(f"{name}.{member}", value)
                if callable(value)
                else [f"{name}.{member}"]
            )


def flags():
    (commands,) = (
        a for a in arguments.parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    for name, command in commands.choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"xfpl {name} {flag} = {action.default}{', required' * action.required}"
                yield from (f"xfpl {name} {flag} {choice}" for choice in action.choices or ())


def public_api():
    for name in xfpl.__all__:
        value = getattr(xfpl, name)
        is_described = inspect.isfunction(value) or value is xfpl.FPL
        yield from signature_lines(name, value) if is_described else [name]
    accessor = xr.Dataset().fpl
    owners = {
        "FPL": xfpl.FPL,
        "Regression": xfpl.Regression,
        "Adjustment": xfpl.Adjustment,
        "Conditional": xfpl.Conditional,
        "Climate": xfpl.Climate,
        "Weather": xfpl.Weather,
        "fpl": type(accessor),
        "fpl.plot": type(accessor.plot),
    }
    for name, owner in owners.items():
        yield from members(name, owner)
    yield from (f"Status.{status.name} = {status.value}" for status in xfpl.Status)
    yield from flags()


def test_the_public_api_is_as_released():
    released = set((RELEASED / "api.txt").read_text().splitlines())
    assert set(public_api()) == released - set(DEFAULTS_THAT_BECAME_NONE)
    for line in DEFAULTS_THAT_BECAME_NONE:
        assert line in released and re.sub(r"= \w+", "= None", line) in released


@pytest.fixture
def expected():
    """Covariates of five simulated stations, and what version 1 made of them."""
    return xr.load_dataset(RELEASED / "v1_expected.nc")


def test_parameters_of_format_1(expected):
    params = xr.load_dataset(RELEASED / "v1_parameters.nc")
    assert params.attrs["xfpl_format_version"] == 1
    assert_allclose(params.fpl.quantile([0.05, 0.5, 0.95]), expected["fitted"], rtol=1e-10)
    assert (
        daily(station=5).assign_coords(station=params["station"]).fpl.crps(params).notnull().all()
    )


@pytest.mark.parametrize("kind", ["linear", "spatial"])
def test_models_of_format_1(expected, kind):
    model = xfpl.Regression.load(RELEASED / f"v1_{kind}_model.nc")
    assert_allclose(model.quantiles(expected), expected[f"{kind}_quantiles"], rtol=1e-8)
    fields = model.predict(expected)
    assert_allclose(fields["location"], expected[f"{kind}_location"], atol=0.02)
    if kind == "spatial":
        assert_allclose(fields["location_se"], expected["location_se"], rtol=1e-5)
