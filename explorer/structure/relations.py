"""Integer relations Σ k_j = 0 between the dual vectors of several lattices, and the algebra that solves them."""

from collections.abc import Sequence

import numpy as np

from explorer._checks import Array

TOLERANCE = 1e-9  # of a dual vector's length
STIFFNESS = 1e8  # what a miss costs beside the size of the integers


def dual_vectors(lattices: Sequence[Array]) -> Array:
    """The primitive dual vectors of all lattices in turn, in units of the longest: (lattices × d, d)."""
    duals = np.concatenate([np.linalg.inv(lattice).T for lattice in lattices])
    return np.asarray(duals / np.linalg.norm(duals, axis=1).max())


def relations_between(lattices: Sequence[Array]) -> Array:
    """A basis of the integer vectors n with n·`dual_vectors` = 0, the simplest first: (relations, lattices × d)."""
    duals = dual_vectors(lattices)
    candidates = reduced(np.hstack([np.eye(len(duals)), STIFFNESS * duals]))
    found = candidates[np.linalg.norm(candidates @ duals, axis=1) <= TOLERANCE]
    return np.asarray(found[np.argsort(np.linalg.norm(found, axis=1), kind="stable")])


def reduced(basis: Array) -> Array:
    """The unimodular matrix U for which the rows of U·basis are short, by Lenstra, Lenstra and Lovász's method."""
    U, k = np.eye(len(basis), dtype=np.int64), 1
    while k < len(U):
        R: Array = np.linalg.qr((U[: k + 1] @ basis).T).R
        for j in reversed(range(k)):
            times = round(R[j, k] / R[j, j])
            U[k] -= times * U[j]
            R[:, k] -= times * R[:, j]
        if R[k, k] ** 2 + R[k - 1, k] ** 2 >= 0.99 * R[k - 1, k - 1] ** 2:
            k += 1
        else:
            U[[k - 1, k]] = U[[k, k - 1]]
            k = max(k - 1, 1)
    return U


def diagonal_form(matrix: Array) -> tuple[Array, Array, Array]:
    """Unimodular U and V, and the positive diagonal of U·matrix·V, for an integer matrix with independent rows."""
    A = matrix.astype(object)  # Python's integers cannot overflow
    U, V = (np.eye(size, dtype=int).astype(object) for size in A.shape)
    for n in range(len(A)):
        while True:  # Euclid's algorithm, on rows and columns at once
            _, i, j = min((abs(value), i + n, j + n) for (i, j), value in np.ndenumerate(A[n:, n:]) if value)
            for rows, other in ((A, i), (U, i), (A.T, j), (V.T, j)):
                rows[[n, other]] = rows[[other, n]]
            if not (A[n + 1 :, n].any() or A[n, n + 1 :].any()):
                break
            for rows, record in ((A, U), (A.T, V.T)):
                times = rows[n + 1 :, [n]] // rows[n, n]
                rows[n + 1 :] -= times * rows[n]
                record[n + 1 :] -= times * record[n]
    diagonal = A.diagonal().astype(np.int64)
    return U.astype(np.int64) * np.sign(diagonal)[:, None], np.abs(diagonal), V.astype(np.int64)
