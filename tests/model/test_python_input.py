"""Degrees from the objects of other libraries."""

import igraph
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from ftgr_mpi import InputError, realize

MATRIX = np.array([[5, 1, 0, 0], [1, 0, 2, 0], [0, 0, 0, 0], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    ("given", "degrees"),
    [
        ({"a": 1, "b": 1}.items(), {"a": 1, "b": 1}),
        (igraph.Graph(3, [(0, 1), (1, 0), (2, 2)], directed=True), {0: 1, 1: 1, 2: 0}),
        (igraph.Graph.TupleList([("b", "a")]), {"a": 1, "b": 1}),
        (scipy.sparse.csr_array(MATRIX), {1: 1, 2: 2, 3: 1, 4: 0}),
        (scipy.sparse.dok_matrix(MATRIX), {1: 1, 2: 2, 3: 1, 4: 0}),
        ({1.0: 1, 2.0: 1}, {1: 1, 2: 1}),
        ({1.0: 1, 2.5: 1, np.float32(3): 0}, {1: 1, 2.5: 1, 3: 0}),
        ({1.0: 1, "1": 1, "x": 0}, {1.0: 1, "1": 1, "x": 0}),
        (np.ma.array([1, 1]), {1: 1, 2: 1}),
    ],
)
def test_accepted(given, degrees):
    result = realize(given).degrees
    assert dict(result) == degrees == {node: result[node] for node in degrees}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ma.array([1, 1, 7], mask=[0, 0, 1]), "item 3 is masked"),
        (scipy.sparse.csr_array(MATRIX[:2]), "square"),
        (scipy.sparse.csr_array([[0, np.nan], [0, 0]]), "NaN"),
        (pd.DataFrame({"degree": [1, 1]}), "one column"),
    ],
)
def test_refused(given, message):
    with pytest.raises(InputError, match=message):
        realize(given)
