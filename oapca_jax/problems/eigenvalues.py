"""The sum of all but the k largest eigenvalues, for many symmetric matrices at once.

Where the top k stand well clear of the rest, subspace iteration finds their sum in O(n²k), and its
residual proves how near it is. The proof is in docs/theory/search.md.
"""

import numpy as np

# Iterating beats LAPACK from this order up, if there are so many dimensions for each of the k.
LEAST_ORDER, ORDER_A_COMPONENT = 12, 4
# Twelve products settle the sum to rounding if the next eigenvalue is below a fifth of the kth.
PASSES, PRODUCTS_A_PASS = 3, 4
EPS = np.finfo(float).eps


def beyond_top(matrices: np.ndarray, k: int) -> np.ndarray:
    """Each sum is right to rounding, and does not depend on the other matrices of the stack."""
    if matrices.shape[-1] < max(LEAST_ORDER, ORDER_A_COMPONENT * k):
        return by_lapack(matrices, k)
    sums, is_proved = _by_iteration(matrices, k)
    if not is_proved.all():
        sums[~is_proved] = by_lapack(matrices[~is_proved], k)
    return sums


def by_lapack(matrices: np.ndarray, k: int) -> np.ndarray:
    return np.linalg.eigvalsh(matrices)[..., : -k or None].sum(axis=-1)


@np.errstate(all="ignore")  # An overflow or a matrix of too low a rank gives NaN, and no proof.
def _by_iteration(matrices: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Bounds from below on the sums, and whether each is proved to be within a rounding."""
    n = matrices.shape[-1]
    basis = np.cos(np.arange(k * n) ** 2).reshape(k, n)  # Any rows in general position would do.
    for _ in range(PASSES):
        for _ in range(PRODUCTS_A_PASS):
            basis = basis @ matrices
        _orthonormalise(basis)
    image = basis @ matrices
    inside = image @ basis.mT
    whole, residual = _squared_norms(matrices), _squared_norms(image - inside @ basis)
    # Gershgorin bounds the eigenvalues inside the span, and the Frobenius norm those outside.
    least = (2 * inside.diagonal(0, 1, 2) - np.abs(inside).sum(axis=2)).min(axis=1)
    gap = least - np.sqrt(whole * (1 + n * n * EPS) - _squared_norms(inside))
    is_proved = (residual < EPS * gap * np.sqrt(whole)) & np.isfinite(whole)
    is_proved &= _squared_norms(basis @ basis.mT - np.eye(k)) <= (n * EPS) ** 2
    return matrices.trace(0, 1, 2) - inside.trace(0, 1, 2) - residual / gap, is_proved


def _orthonormalise(bases: np.ndarray) -> None:
    """Gram–Schmidt in place, which is several times faster than a stack of tiny QRs."""
    for i in range(bases.shape[1]):
        row = bases[:, i]
        for earlier in bases[:, :i].swapaxes(0, 1):
            row -= np.vecdot(row, earlier)[:, None] * earlier
        row /= np.sqrt(np.vecdot(row, row))[:, None]


def _squared_norms(matrices: np.ndarray) -> np.ndarray:
    entries = matrices.reshape(len(matrices), -1)
    return np.vecdot(entries, entries)
