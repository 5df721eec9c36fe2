"""Every public function explains itself in NumPy's style. pytest runs the examples in them."""

import inspect
import re

import pytest

import cloudburn as cb
from tests.support.surface import public_objects

PUBLIC = public_objects()
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if inspect.isfunction(thing)}


def sections(thing):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(thing) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(thing):
    """The names under Parameters that have an indented description below them."""
    text = "".join(sections(thing).get(title, "") for title in ("Parameters", "Other Parameters"))
    entries = re.findall(r"^([\w*\\, ]+?)(?: : .*)?\n {4}\S", text, re.M)
    return {name for entry in entries if entry[0] != " " for name in re.findall(r"\w+", entry)}


def test_the_public_functions_are_found():
    assert {"run", "indices.nbr", "filters.median", "classify.auto", "accuracy.mse"} < {*FUNCTIONS}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_its_result(name):
    function = FUNCTIONS[name]
    parameters = inspect.signature(function).parameters
    assert described(function) >= set(parameters)
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    assert takes_any or described(function) == set(parameters)
    assert "Returns" in sections(function)


def test_every_class_has_its_own_docstring_and_the_job_describes_its_keys():
    classes = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
    generated = [
        n
        for n, c in classes.items()
        if (c.__doc__ or c.__name__ + "(").startswith(c.__name__ + "(")
    ]
    assert generated == []
    assert described(cb.Job) == set(cb.Job.model_fields)
