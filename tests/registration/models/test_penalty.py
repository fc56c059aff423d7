"""The roughness penalty, against finite differences written out."""

import numpy as np
import pytest

from rodentspm.registration.models.penalty import Penalty, PenaltyWeights, dot

SIZES = np.array([1.0, 0.5, 2.0])


def difference(values, axis):
    return (np.roll(values, -1, axis) - values) / SIZES[axis]


def laplacian(values):
    return sum(np.roll(difference(difference(values, axis), axis), 1, axis) for axis in range(3))


def test_membrane_and_bending_energies():
    field = np.random.default_rng(0).standard_normal((3, 6, 7, 8)).astype("f4")
    membrane = sum(np.square(difference(component, axis)).sum() for component in field for axis in range(3))
    bending = sum(np.square(laplacian(component)).sum() for component in field)
    expected = 3 * np.square(field).sum() + 2 * membrane + 0.5 * bending
    penalty = Penalty(field.shape[1:], SIZES, PenaltyWeights(absolute=3, membrane=2, bending=0.5))
    assert dot(field, penalty.apply(field)) == pytest.approx(expected, rel=1e-4)


def test_dilation_costs_a_compression_wave_and_not_a_shear_wave():
    wave = np.sin(2 * np.pi * np.indices((16, 4, 4), "f4")[0] / 16)
    penalty = Penalty(wave.shape, SIZES, PenaltyWeights(dilation=1))
    zero = np.zeros_like(wave)
    along = np.array([wave, zero, zero])
    across = np.array([zero, wave, zero])
    assert dot(along, penalty.apply(along)) == pytest.approx(np.square(difference(wave, 0)).sum(), rel=1e-4)
    assert dot(across, penalty.apply(across)) == pytest.approx(0, abs=1e-4)


def test_the_solver_solves():
    random = np.random.default_rng(1)
    slope, edge = random.standard_normal((2, 3, 6, 7, 8)).astype("f4")
    curvature = edge * edge[:, None]
    penalty = Penalty((6, 7, 8), SIZES, PenaltyWeights(0, 0.1, 0.1, 1, 2))
    step = penalty.solve(curvature, slope, 0.1, 40)
    np.testing.assert_allclose(
        np.einsum("ab...,b...->a...", curvature, step) + penalty.apply(step) + 0.1 * step, slope, atol=1e-3
    )
