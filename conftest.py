"""The names that the examples in docstrings take for granted."""

import pytest


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    import numpy as np

    import erd3ro as er

    doctest_namespace.update(np=np, er=er)
