"""A linearisation gives the same answers for a dense and for a sparse Jacobian."""

import numpy as np
import pytest
from scipy import sparse

from lincon.linalg.matrices import row_lengths, scaled_columns
from lincon.problem.evaluation.linearisation import Linearisation

JACOBIAN = np.array([[3.0, 0.0, -4.0], [0.0, 0.0, 0.0], [4e200, 0.0, 3e200]])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_both_forms_agree_with_the_closed_forms(form):
    linearised = Linearisation(np.array([1.0, 2.0, 0.0]), form(JACOBIAN))
    x = np.array([1.0, 5.0, -1.0])
    np.testing.assert_allclose(linearised.after(x), [8.0, 2.0, 1e200])
    np.testing.assert_allclose(linearised.terms(x), [7.0, 0.0, 7e200])
    np.testing.assert_allclose(linearised.column_lengths, [4e200, 0.0, 3e200])
    np.testing.assert_allclose(
        row_lengths(scaled_columns(form(JACOBIAN), 2.0 * np.ones(3))), [10.0, 0.0, 1e201]
    )
