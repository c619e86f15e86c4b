"""The benchmarks are too slow for the tests, but must keep up with the code."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

from wbd_node.transport import yarp_problem

FOLDER = Path(__file__).parents[1] / "benchmarks"


def names():
    """`__main__` runs when it is imported, so its list is read from the source."""
    for statement in ast.parse((FOLDER / "__main__.py").read_text()).body:
        if isinstance(statement, ast.Assign) and statement.targets[0].id == "NAMES":
            return ast.literal_eval(statement.value)
    raise AssertionError("benchmarks/__main__.py has no NAMES")


@pytest.mark.skipif(bool(yarp_problem()), reason="some benchmarks need YARP")
@pytest.mark.parametrize("name", names())
def test_a_benchmark_imports_and_the_manual_names_it(name):
    assert callable(import_module(f"benchmarks.{name}").main)
    assert f"`{name}`" in (FOLDER.parent / "docs/performance.md").read_text()
