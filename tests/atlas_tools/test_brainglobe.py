"""Reading what BrainGlobe's library gives, with a stand-in for that library."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from rodentspm import InputError
from rodentspm.atlas_tools.brainglobe import _affine_of, _from_library


def read_atlas_of(species, monkeypatch):
    atlas = SimpleNamespace(
        metadata={"species": species, "resolution": [25, 50, 100]},
        orientation="asr",
        structures_list=[],
        annotation="the labels",
        template="the template",
    )
    library = SimpleNamespace(BrainGlobeAtlas=lambda name, **options: atlas)
    monkeypatch.setitem(sys.modules, "brainglobe_atlasapi", library)
    return _from_library("lab_atlas", None)


def test_each_axis_runs_away_from_the_side_that_names_it(monkeypatch):
    atlas = read_atlas_of("Rattus norvegicus", monkeypatch)
    assert (atlas.species.name, atlas.annotation, atlas.reference) == ("rat", "the labels", "the template")
    np.testing.assert_allclose(
        _affine_of(atlas.metadata)[:3, :3], [[0, 0, -0.1], [-0.025, 0, 0], [0, -0.05, 0]]
    )


@pytest.mark.parametrize("species", ["Grey mouse lemur", "African mole rat", "Danio rerio"])
def test_other_species_are_refused(species, monkeypatch):
    with pytest.raises(InputError, match=f"an atlas of {species}"):
        read_atlas_of(species, monkeypatch)
