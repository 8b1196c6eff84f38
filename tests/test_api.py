"""The public names: their docstrings' examples run, and their options are typed."""

import doctest
import inspect
import os
import pkgutil
import re
import subprocess
import sys
import typing

import pytest
from helpers import ROOT

import crossbal as cb
from crossbal.questions.common.options import Options

PUBLIC = [getattr(home, name) for home in (cb, cb.datasets) for name in home.__all__]
PUBLIC = [found for found in PUBLIC if callable(found)]
MODULES = [found.name for found in pkgutil.walk_packages(cb.__path__, "crossbal.")]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(pkgutil.resolve_name(name))
    if test.examples
]
PAGE = (ROOT / "docs" / "api.md").read_text("utf-8")


@pytest.mark.parametrize("found", PUBLIC, ids=lambda found: found.__name__)
def test_each_public_name_has_an_example_and_a_place_in_the_reference(found):
    assert ">>>" in found.__doc__
    assert re.search(rf"(?m)^::: crossbal\.(datasets\.)?{found.__name__}$", PAGE)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda test: test.name)
def test_an_example_prints_what_it_shows(example, request, tmp_path, monkeypatch):
    if "nhanes_binge" in example.name:
        request.getfixturevalue("nhanes")
    monkeypatch.chdir(tmp_path)
    example.globs = {"__name__": "__main__"}
    exec(re.search(r"(?s)```python\n(.*?)```", PAGE)[1], example.globs)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed


def test_the_options_that_are_passed_on_are_those_of_cross_balance():
    own = typing.get_type_hints(cb.cross_balance)
    assert typing.get_type_hints(Options) == {k: own[k] for k in list(own)[2:-1]}


@pytest.mark.parametrize("function", list(filter(inspect.isfunction, PUBLIC)))
def test_no_function_hides_its_options_or_its_result(function):
    signature = inspect.signature(function)
    assert signature.return_annotation not in (typing.Any, signature.empty)
    for parameter in signature.parameters.values():
        assert parameter.annotation is not typing.Any
        if parameter.kind is parameter.VAR_KEYWORD:
            assert typing.get_origin(parameter.annotation) is typing.Unpack


@pytest.mark.slow
def test_mypy_finds_a_users_slips_and_nothing_else(tmp_path):
    lines = [
        "import crossbal as cb",
        "data = cb.datasets.nhefs()",
        "error: float = cb.cross_balance('y ~ x | t', data, estimand='ate').std_error",
        "cb.survival('Surv(t, e) ~ x | t', data, features=['lasso', cb.Learn()]).risk(at=1)",
        "cb.cross_balance('y ~ x | t', data, estimand='atte')",
        "cb.subgroup_effects('y ~ x | t', data, by='sex', estimand='atte')",
        "cb.design_weights('t ~ x', data, clusters='site')",
        "cb.cross_balance('y ~ x | t', data).estimates",
    ]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", script]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert re.findall(r":(\d+): error", done.stdout) == ["5", "6", "7", "8"], done.stdout
