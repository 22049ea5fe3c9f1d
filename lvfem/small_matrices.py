"""Many matrices of up to 3 × 3, whose entries are the last two axes. LAPACK is slow on such."""

import numpy as np

from lvfem.arrays import Floats


def determinants(matrices: Floats) -> Floats:
    return (matrices[..., 0, :] * _cofactors(matrices, 0)).sum(axis=-1)


def inverses(matrices: Floats) -> Floats:
    columns = [_cofactors(matrices, row) for row in range(matrices.shape[-1])]
    return np.stack(columns, axis=-1) / determinants(matrices)[..., None, None]


def _cofactors(matrices: Floats, row: int) -> Floats:
    size = matrices.shape[-1]
    if size == 1:
        return np.ones(matrices.shape[:-1])
    if size == 2:
        return matrices[..., 1 - row, ::-1] * ([-1, 1] if row else [1, -1])
    return np.cross(matrices[..., row - 2, :], matrices[..., row - 1, :])
