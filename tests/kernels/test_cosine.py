"""The cosine basis, against scipy's discrete cosine transform."""

import numpy as np
from scipy import fft

from rodentspm.kernels.cosine import cosine_basis, expand, project, weighted_products

SHAPE = (6, 7, 8)
BASES = [cosine_basis(6, 2), cosine_basis(7, 3), cosine_basis(8, 4)]


def test_projection_is_the_transform_and_expansion_its_inverse():
    field = np.random.default_rng(0).random(SHAPE)
    coefficients = fft.dctn(field, norm="ortho")[:2, :3, :4]
    np.testing.assert_allclose(project(field, BASES), coefficients, atol=1e-12)
    np.testing.assert_allclose(expand(coefficients, BASES), fft.idctn(coefficients, s=SHAPE, norm="ortho"))


def test_the_basis_is_mirrored_about_the_edge_of_its_first_voxel():
    np.testing.assert_allclose(cosine_basis(6, 4, np.array([-1.0, -2.0])), cosine_basis(6, 4)[:2])


def test_weighted_products_equal_those_of_the_full_design():
    weight = np.random.default_rng(0).random(SHAPE)
    design = np.kron(np.kron(BASES[0], BASES[1]), BASES[2])
    np.testing.assert_allclose(
        weighted_products(weight, BASES), design.T * weight.ravel() @ design, atol=1e-12
    )
