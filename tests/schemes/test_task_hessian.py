"""A scheme gets the user's Hessian in its own units, and in the form that it was given."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import BFGS, SR1, OptimizeWarning
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import lincon
from lincon.schemes import Scheme

H = np.array([[4.0, 1.0, 0.0], [1.0, 3.0, 0.0], [0.0, 0.0, 2.0]])
FORMS = {
    "dense": ({"hess": lambda x, k: (k * H).tolist()}, np.ndarray, 1),
    "sparse": ({"hess": lambda x, k: sparse.coo_matrix(k * H)}, sparse.csr_array, 1),
    "operator": ({"hess": lambda x, k: aslinearoperator(k * H)}, LinearOperator, 1),
    "products": ({"hessp": lambda x, p, k: k * H @ p}, LinearOperator, 3),
}


def solve(look=None, **given):
    class Looker(Scheme):
        def run(self, task):
            yield task.start
            look(task)

    call = {"args": (2.0,), "jac": lambda x, k: k * H @ x, "bounds": [(-1e4, 1e4)] * 3} | given
    call |= {"method": Looker(), "check_restarts": False} if look else {}
    return lincon.minimize(lambda x, k: 0.5 * k * x @ H @ x, [1.0, 2.0, 3.0], **call)


@pytest.mark.parametrize(("given", "form", "calls"), FORMS.values(), ids=FORMS)
def test_the_hessian_keeps_its_form_and_takes_the_units_of_the_task(given, form, calls):
    def look(task):
        task.hessian(task.start)
        hessian = task.hessian(task.start)
        assert isinstance(hessian, form)
        assert np.ptp(task.scale) > 1
        assert np.allclose(hessian @ np.eye(3), 2 * H * np.outer(task.scale, task.scale))

    assert solve(look, x_scale=[0.25, 1, 64], **given).nhev == calls


def test_the_hessian_is_not_called_outside():
    seen = []
    result = solve(lambda task: seen.append(task.hessian(task.evaluate([1e9, 0, 0]))), **FORMS["dense"][0])
    assert (seen, result.nhev) == ([None], 0)


@pytest.mark.parametrize("hess", [None, BFGS(), SR1(), "2-point", "3-point", "cs"])
def test_a_request_for_an_estimate_is_no_hessian(hess):
    seen = []
    solve(lambda task: seen.append(task.hessian(task.start)), hess=hess)
    assert seen == [None]
    assert solve(hess=hess).success


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"hess": H}, "Pass a function that returns the Hessian"),
        ({"hess": BFGS}, "an instance such as BFGS"),
        ({"hessp": "2-point"}, "Use a function hessp"),
        ({"hess": lambda x, k: np.ones(3)}, r"returned the shape \(3,\)"),
        ({"hess": lambda x, k: sparse.eye_array(2)}, r"returned the shape \(2, 2\)"),
        ({"hessp": lambda x, p, k: p[:2]}, "has 2 entries"),
    ],
)
def test_a_malformed_hessian_is_explained(given, message):
    with pytest.raises(ValueError, match=message):
        solve(lambda task: task.hessian(task.start) @ np.ones(3), **given)


def test_a_method_that_never_asks_for_the_hessian_warns():
    with pytest.warns(OptimizeWarning, match="hess and hessp have no effect"):
        solve(method="luksan", **FORMS["dense"][0])
