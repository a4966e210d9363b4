"""Public names present themselves as `xfpl.Name`, and each is documented with an example."""

import doctest
import inspect
import pickle
import pydoc
import re
import sys
import traceback
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfpl

NAMED = {
    name: value
    for name in xfpl.__all__
    if inspect.isclass(value := getattr(xfpl, name)) or inspect.isfunction(value)
}
ACCESSOR = xr.Dataset().fpl
OWNERS = {
    **{name: value for name, value in NAMED.items() if inspect.isclass(value)},
    "fpl": type(ACCESSOR),
    "fpl.plot": type(ACCESSOR.plot),
}
FUNCTIONS = {name: value for name, value in NAMED.items() if inspect.isfunction(value)} | {
    f"{owner_name}.{name}": function
    for owner_name, owner in OWNERS.items()
    for name, member in inspect.getmembers(owner)
    if inspect.isfunction(function := getattr(member, "__func__", member))
    and function.__module__.startswith("xfpl")
    and not name.startswith("_")
}


@pytest.mark.parametrize("name", NAMED)
def test_a_public_name_shows_no_private_path(name):
    assert NAMED[name].__module__ == "xfpl"
    assert pickle.loads(pickle.dumps(NAMED[name])) is NAMED[name]


def test_a_traceback_names_the_public_error():
    with pytest.raises(xfpl.InputError) as raised:
        xr.Dataset().fpl.fit()
    assert traceback.format_exception_only(raised.value)[0].startswith("xfpl.InputError: ")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_shows_short_type_names(name):
    shown = pydoc.render_doc(FUNCTIONS[name], renderer=pydoc.plaintext)
    # Newer Pythons break a long signature into lines.
    signature = re.search(r"^\w+\(.*?\) -> .*?$", shown, re.S | re.M)[0]
    assert not re.search(r"(xarray|numpy|collections|typing|xfpl)\.\w+\.", signature)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_parameters_returns_and_an_example(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    sections = dict(
        re.findall(r"^(\w[\w ]*)\n-{3,}\n(.*?)(?=^\w[\w ]*\n---|\Z)", text, re.S | re.M)
    )
    headings = re.findall(r"^(\w[\w, ]*?)(?: :|$)", sections.get("Parameters", ""), re.M)
    described = {word for heading in headings for word in heading.split(", ")}
    assert described == signature.parameters.keys() - {"self", "cls"}
    assert "Returns" in sections or signature.return_annotation == "None"
    assert ">>>" in sections.get("Examples", "")


def defining_module(value):
    members = vars(value).values() if inspect.isclass(value) else [value]
    functions = [inspect.unwrap(member) for member in members if inspect.isfunction(member)]
    names = (function.__globals__["__name__"] for function in functions)
    return sys.modules[next((name for name in names if name.startswith("xfpl.")), "xfpl")]


def examples_of_public_names():
    """pytest's own search misses these, since they no longer name the module that defines them."""
    for name, value in NAMED.items():
        names = dict(vars(defining_module(value)))
        members = [key for key in vars(value) if not key.startswith("_")]
        texts = {name: value} | {f"{name}.{key}": getattr(value, key) for key in members}
        for label, member in texts.items():
            text = inspect.getdoc(member) or ""
            if ">>>" in text:
                yield doctest.DocTestParser().get_doctest(text, names, label, None, None)


@pytest.mark.parametrize("example", list(examples_of_public_names()), ids=lambda test: test.name)
def test_the_examples_of_public_names(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert result.attempted and not result.failed


def test_an_fpl_pickled_by_version_1_0_loads():
    # The file is this project's own: FPL([7, 8], 4, 0.3, 0.45, 0.15), pickled by xfpl 1.0.0.
    loaded = pickle.loads((Path(__file__).parent / "released" / "v1_fpl.pickle").read_bytes())
    expected = xfpl.FPL([7, 8], 4, 0.3, 0.45, 0.15)
    assert type(loaded) is xfpl.FPL
    np.testing.assert_allclose(loaded.crps(6.0), expected.crps(6.0), rtol=1e-12)
