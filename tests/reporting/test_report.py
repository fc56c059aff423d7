import io

import matplotlib.image
import numpy as np

from rodentspm import analyse
from rodentspm.images.grid import Grid
from rodentspm.images.volume import Volume
from rodentspm.reporting.checks import outlined_planes


def test_names_stay_text(small_study):
    name = r"<script>$\nope{$"
    small_study.write_text(small_study.read_text().replace("ko", name))
    analysis = analyse(small_study, ("group", name, "wt"), normalised=True, out=small_study.parent / "out")
    page = analysis.report.read_text(encoding="utf-8")
    assert "<script>" not in page
    assert r"&lt;script&gt;$\nope{$ &gt; wt" in page
    assert 'src="http' not in page


def test_the_left_is_drawn_on_the_left_whatever_the_storage_order():
    pictures = []
    for step in (1, -1):
        grid = Grid(
            (21, 21, 21), np.array([[step, 0, 0, -10 * step], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
        )
        values = np.where(grid.positions()[0] < 0, 100, 1).astype("f4")
        pictures.append(
            matplotlib.image.imread(io.BytesIO(outlined_planes(Volume(values, grid), None)), "jpeg")
        )
    for picture in pictures:
        halves = [part.mean() for part in np.array_split(picture, 8, axis=1)]
        assert min(halves[2::2]) > 2 * max(halves[3::2])  # the first panel is sagittal
