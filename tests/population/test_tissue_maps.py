"""Tissue maps from a template's intensities, and the share of white matter in them."""

import numpy as np
import pytest

from rodentspm.images.grid import Grid
from rodentspm.images.volume import Frame, Volume
from rodentspm.population.tissue_maps import clustered_tissues, white_share, with_white_share
from rodentspm.spaces.template_set import TemplateSet


@pytest.mark.parametrize(("white", "csf"), [(0.6, 1.6), (1.4, 0.4)], ids=["T2", "T1"])
def test_the_commoner_of_the_two_tails_is_white_matter_in_either_contrast(white, csf):
    random = np.random.default_rng(0)
    grid = Grid((20, 20, 20), np.eye(4))
    tissue = random.choice(3, grid.shape, p=(0.8, 0.14, 0.06))
    values = np.take([1, white, csf], tissue) + random.normal(0, 0.03, grid.shape)
    mask = Volume(np.ones(grid.shape, bool), grid)
    template = TemplateSet(Frame(None, "a cube"), Volume(values.astype(np.float32), grid), mask, None, False)
    maps = clustered_tissues(template)
    core = (slice(2, -2),) * 3
    assert np.mean(maps.argmax(axis=0)[core] == tissue[core]) > 0.97
    np.testing.assert_allclose(maps.sum(axis=0), 1, atol=1e-5)


def test_white_matter_gets_the_share_that_is_asked_for_at_the_cost_of_grey_matter_alone():
    maps = np.random.default_rng(0).dirichlet((3, 2, 1), (5, 5, 5)).T.astype(np.float32)
    shifted = with_white_share(maps, 0.2)
    assert white_share(shifted) == pytest.approx(0.2, abs=1e-4)
    np.testing.assert_allclose(shifted[0] + shifted[1], maps[0] + maps[1], atol=1e-6)
    np.testing.assert_array_equal(shifted[2], maps[2])
