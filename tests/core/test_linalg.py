"""The dense factorisations against numpy's."""

import numpy as np
import pytest

from forestkriging.core.linalg import Cholesky, scaled_inverse
from forestkriging.core.reductions import tridiagonalise, whiten_symmetric


def positive_matrix(size):
    root = np.random.default_rng(size).normal(size=(size, size + 5))
    return root @ root.T + np.eye(size)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("size", [0, 1, 7, 300])
def test_cholesky_solves_and_inverts_and_leaves_its_columns_alone(size, order):
    matrix = positive_matrix(size)
    columns = np.random.default_rng(0).normal(size=(size, 3)).copy(order)
    cholesky, expected = Cholesky(matrix.copy(order)), np.linalg.solve(matrix, columns)
    assert np.allclose(cholesky.solve(columns), expected)
    assert np.allclose(cholesky.solve(columns[:, 0]), expected[:, 0])
    assert np.allclose(cholesky.whiten(columns).T @ cholesky.whiten(columns), columns.T @ expected)
    assert np.allclose(cholesky.inverse(), np.linalg.inv(matrix))
    assert cholesky.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("entry", [-1.0, 0.0, np.nan, np.inf])
@pytest.mark.parametrize("index", [0, 4])
def test_cholesky_refuses_what_is_not_positive_and_finite(entry, index):
    matrix = positive_matrix(5)
    matrix[index, index] = entry
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(matrix)


def test_the_scaled_inverse_ignores_units_and_idle_parameters():
    matrix, units = positive_matrix(3), np.outer(*[[1e-20, 1, 1e24]] * 2)
    found = scaled_inverse(np.pad(matrix * units, (0, 1)))
    assert found[:3, :3] * units == pytest.approx(np.linalg.inv(matrix))
    assert not found[3].any()


def test_the_scaled_inverse_leaves_out_what_rounding_made_negative():
    found = scaled_inverse(np.array([[1, 1.0001], [1.0001, 1]]))
    assert found == pytest.approx(np.full((2, 2), 0.5 / 2.0001))


@pytest.mark.parametrize("size", [2, 7, 150])
def test_reductions_keep_a_quadratic_form(size):
    matrix, other = positive_matrix(size), positive_matrix(size + 1)[1:, 1:]
    columns, lower = np.random.default_rng(0).normal(size=(size, 3)), np.linalg.cholesky(other)
    whitened = np.linalg.solve(lower, np.linalg.solve(lower, matrix).T)
    upper = np.triu(whiten_symmetric(np.triu(matrix), lower))
    np.testing.assert_allclose(upper, np.triu(whitened), atol=1e-9)
    main, off, rotated = tridiagonalise(np.triu(matrix), columns)
    reduced = np.diag(main) + np.diag(off[:-1], 1) + np.diag(off[:-1], -1)
    np.testing.assert_allclose(rotated.T @ reduced @ rotated, columns.T @ matrix @ columns)
    np.testing.assert_allclose(rotated.T @ rotated, columns.T @ columns)
    assert off[-1] == 0
