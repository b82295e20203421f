"""Every example in a docstring runs, with `ff` and `np` imported."""

import doctest
import importlib
import pkgutil

import numpy as np
import pytest

import fracframe as ff

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(ff.__path__, "fracframe.")
    if not module.name.endswith("__main__")
]
EXAMPLES = [
    test
    for module in MODULES
    for test in doctest.DocTestFinder().find(module, globs={"ff": ff, "np": np})
    if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example_prints_what_it_shows(example):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.DocTestRunner(optionflags=flags).run(example).failed == 0
