"""The docstrings behind the manual's reference are complete, and their examples print what they say."""

import builtins
import dataclasses
import doctest
import inspect
import re
import warnings

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

from projmort import errors
from tests.public_names import function_of, members, public

# The checks that ask for a layout, for optional sections, or for types that the signature gives.
STYLE = {"GL01", "GL02", "ES01", "SA01", "SS05", "SS06", "PR04", "PR06", "PR08", "RT04"}


def _documented():
    """Each docstring once, though several classes may inherit it."""
    found = {}
    for name, value in public().items():
        found[value] = name, value
        for short, member in members(value).items() if inspect.isclass(value) else ():
            found.setdefault(function_of(member), (f"{name}.{short}", member))
    return dict(found.values())


DOCUMENTED = _documented()
CLASSES = [name for name, value in DOCUMENTED.items() if inspect.isclass(value)]
FUNCTIONS = [name for name, value in DOCUMENTED.items() if callable(value) and name not in CLASSES]
PROPERTIES = [name for name, value in DOCUMENTED.items() if not callable(value)]


def sections(name):
    return NumpyDocString(inspect.getdoc(DOCUMENTED[name]) or "")


def faults(name, *, but=()):
    return [f"{code}: {text}" for code, text in validate(name)["errors"] if code not in STYLE.union(but)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_its_arguments_result_errors_and_an_example(name):
    assert faults(name) == []
    doc = sections(name)
    assert doc["Raises"] or not doc["Parameters"], "A function that takes arguments says what it raises"
    for entry in doc["Raises"] + doc["Warns"]:
        assert entry.desc
        for kind in entry.type.split(", "):
            assert issubclass(getattr(errors, kind, None) or getattr(builtins, kind), Exception)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_gives_its_fields_and_an_example(name):
    """A class that users make has Parameters. A result has Attributes."""
    cls, doc = DOCUMENTED[name], sections(name)
    assert faults(name, but=() if doc["Parameters"] else {"PR01"}) == []
    described = {
        word
        for entry in doc["Parameters"] + doc["Attributes"]
        if entry.desc
        for word in entry.name.split(", ")
    }
    fields = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    assert {field for field in fields if not field.startswith("_")} - described == set()
    assert {word for word in described - fields if not hasattr(cls, word)} == set()


@pytest.mark.parametrize("name", PROPERTIES)
def test_a_property_says_what_it_is(name):
    assert re.fullmatch(r"[A-Z`].*\.", " ".join(sections(name)["Summary"]))


@pytest.mark.parametrize(
    "name", [name for name, value in DOCUMENTED.items() if ">>>" in (value.__doc__ or "")]
)
def test_an_example_runs_alone_and_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, None)
    assert not any(example.options.get(doctest.SKIP) for example in test.examples)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    with warnings.catch_warnings(), pd.option_context("display.width", 200, "display.max_columns", 20):
        warnings.simplefilter("error", errors.ProjmortWarning)
        runner.run(test, out=report.append)
    plt.close("all")
    if report:
        pytest.fail("".join(report), pytrace=False)
