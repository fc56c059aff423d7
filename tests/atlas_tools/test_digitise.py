import numpy as np
import pandas as pd
import pytest

import rodentspm
from rodentspm import InputError
from rodentspm.images.reading import open_image
from rodentspm.registration.quality import overlap
from rodentspm.simulation.plates import draw_plates
from rodentspm.spaces.atlas import chosen_regions, folder_and_record, labels_at

REGIONS = ["Isocortex", "OLF", "HPF", "STR", "PAL", "TH", "HY", "MB", "HB", "CB"]


@pytest.mark.slow
@pytest.mark.parametrize(("options", "least"), [({}, 0.9), ({"half": True, "landmarks": False}, 0.8)])
def test_plates_come_back_as_the_atlas_they_were_drawn_from(options, least, tmp_path):
    drawn = rodentspm.load_atlas().parcellation(REGIONS)
    plates, points = draw_plates(drawn, tmp_path, np.arange(-7.8, 5.5, 0.3), 0.02, **options)
    atlas = rodentspm.digitise_atlas(
        plates,
        points,
        pixel_size=0.02,
        species="mouse",
        name="plates",
        half="left" if options else None,
        overwrite=True,
    )
    true = open_image(drawn.maps).volume(dtype=None)
    found = labels_at(atlas, true.grid.positions()[:, ::2, ::2, ::2].copy())
    scores = [
        overlap(np.isin(found, ids), true.data[::2, ::2, ::2] == number)[0]
        for number, ids in enumerate(chosen_regions(atlas, REGIONS).values(), 1)
    ]
    assert np.mean(scores) > least
    assert (found[:50][found[:50] > 0] % 2 == 1).all() and (found[-50:] % 2 == 0).all()
    assert (atlas.where(-2, 0.5, -3.2).region, atlas.where(-2, 0.5, -3.2).hemisphere) == ("Striatum", "left")
    assert "plate20.png" in (folder_and_record(atlas)[0] / "quality.html").read_text()


def test_a_point_on_an_unknown_plate_names_its_row(tmp_path):
    plates, points = draw_plates(
        rodentspm.load_atlas().parcellation(["TH"]), tmp_path, np.array([-1, -1.5, -2]), 0.05
    )
    pd.read_csv(points).assign(file="plate9.png").to_csv(points)
    with pytest.raises(InputError, match=r"row 2: There is no plate 'plate9\.png'"):
        rodentspm.digitise_atlas(plates, points, pixel_size=0.05, species="mouse", name="faulty")
