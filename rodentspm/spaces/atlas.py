"""A label atlas: what lies at a point, and where a region lies."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.reading import open_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.spaces.library import installed
from rodentspm.spaces.parcellation import Parcellation, Selection, select_regions
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import FORMAT_VERSION as TEMPLATE_FORMAT_VERSION
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.files import read_versioned_json

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
DEFAULT_ATLAS = "allen-mouse"
SIDES = ("both", "left", "right")
OUTSIDE = "outside the atlas"


@dataclass(frozen=True)
class Location:
    """The region at a point or, `distance_mm` away, the nearest one.

    `region` is its full name, `region_path` the acronyms from the root joined by `/`, and
    `hemisphere` the point's side: left, right or midline.
    """

    region: str
    region_path: str
    hemisphere: str
    distance_mm: float


class Atlas:
    """Named regions in a space whose origin is bregma: x right, y anterior, z up, in millimetres.

    Get one from `load_atlas`: the constructor is not public. `name` is the atlas's own, and
    `space` that of the space which it lies in.
    """

    def __init__(self, folder: Path) -> None:
        record = read_versioned_json(folder / "atlas.json", FORMAT_VERSION)
        self._folder, self._outlines = folder, record["outlines"]
        self.name: str = folder.name
        self.space: str = record["space"]
        self.description: str = record["description"]

    def __repr__(self) -> str:
        return f"<Atlas {self.name} in the space {self.space}>"

    def regions(self) -> "pd.DataFrame":
        """Every region: `id`, `acronym`, `name`, `parent` (an id), `colour` and `path`."""
        import pandas as pd

        rows = [{**asdict(region), "path": self._tree.path(region)} for region in self._tree.by_id.values()]
        return pd.DataFrame(rows).astype({"parent": "Int64"})

    def where(self, ml: float, ap: float, dv: float) -> Location:
        """Name the point `ml` mm right of, `ap` in front of and `dv` above bregma (negative in the brain)."""
        point = np.array([ml, ap, dv], float)
        if not (np.abs(point) < 1e4).all():
            raise InputError(f"({ml}, {ap}, {dv}) is not a position. Give millimetres from bregma.")
        label, distance = int(self._labels_at(point[None])[0]), 0.0
        if not label:
            label, distance = self._nearest_label(point)
        region = self._tree.by_id[label]
        return Location(region.name, self._tree.path(region), str(self._sides(point[0])), distance)

    def mask(self, region: str, *, side: str = "both") -> nib.Nifti1Image:
        """A 0/1 image of a region with all its parts, by acronym or name. `side`: both, left or right."""
        require_choice("side", side, SIDES)
        found, grid = self._tree.find(region), self._labels.grid
        for candidate in reversed(self._tree.lineage(found)):
            inside = _is_among(self._labels.data, self._tree.ids_under(candidate))
            if inside.any():
                break
        if candidate != found:
            raise InputError(
                f"{found} is not drawn in the atlas {self.name}. It is a part of {candidate}, which is."
            )
        if side != "both":
            x = transform_points(grid.affine, np.argwhere(inside))[:, 0]
            inside[inside.copy()] = self._sides(x) != ("left" if side == "right" else "right")
        return make_image(inside, grid, self.space, found.acronym)

    def parcellation(self, regions: Selection = "divisions", *, sides: bool = False) -> Parcellation:
        """The atlas as a label image and a lookup table that nilearn's maskers and plots take.

        `regions` is "divisions" (the main ones), "all", a depth in the hierarchy, or a list of acronyms
        and names. With `sides`, left and right are apart, and the midline plane counts as left.
        """
        import pandas as pd

        chosen, labels = chosen_regions(self, regions), self._labels
        owners = {label: number for number, own in enumerate(chosen.values(), 1) for label in own}
        if len(owners) < sum(map(len, chosen.values())):
            raise InputError(
                f"Among {quoted(chosen)}, one lies within another. A label image cannot show that."
            )
        numbers = np.array([owners.get(label, 0) for label in self._drawn], np.int16)[
            np.searchsorted(self._drawn, labels.data)
        ]
        if sides:
            numbers = np.where(
                numbers > 0, 2 * numbers - (self._sides(labels.grid.positions()[0]) != "right"), 0
            )
        rows = [
            (f"{side} " * sides + region.name, region.acronym, side, f"#{region.colour.lstrip('#')}")
            for region in chosen
            for side in (("left", "right") if sides else ("both",))
        ]
        lut = pd.DataFrame(
            rows, range(1, len(rows) + 1), ["name", "acronym", "hemisphere", "color"]
        ).reset_index()
        lut = lut[np.isin(lut["index"], np.flatnonzero(np.bincount(numbers.ravel())))].reset_index(drop=True)
        return Parcellation(make_image(numbers.astype(np.int16), labels.grid, self.space), lut)

    def shares(self, points: np.ndarray) -> "pd.DataFrame":
        """Count points (N, 3; mm) by `region`, `region_path` and `hemisphere`: `voxels` and `share`."""
        return shares_by_cluster(self, points, np.ones(len(points), int)).drop(columns="cluster")

    @cached_property
    def _tree(self) -> RegionTree:
        return RegionTree(self._folder / "regions.tsv")

    @cached_property
    def _labels(self) -> Volume:
        return open_image(self._folder / "labels.nii.gz").volume(dtype=None)

    @cached_property
    def _drawn(self) -> np.ndarray:
        """The ids that occur, 0 too, in order."""
        flat = self._labels.data.ravel()
        return np.union1d(flat[1:][flat[1:] != flat[:-1]], [0, flat[0]])

    @cached_property
    def _surface(self) -> np.ndarray:
        """The positions (N, 3) of labelled voxels that touch an unlabelled one."""
        from scipy import ndimage

        labelled = self._labels.data > 0
        return transform_points(
            self._labels.grid.affine, np.argwhere(labelled & ~ndimage.binary_erosion(labelled))
        )

    def _labels_at(self, points: np.ndarray) -> np.ndarray:
        voxels = np.rint(transform_points(self._labels.grid.to_voxels, points)).astype(int)
        within = ((voxels >= 0) & (voxels < self._labels.grid.shape)).all(axis=1)
        labels = np.zeros(len(points), np.int64)
        labels[within] = self._labels.data[tuple(voxels[within].T)]
        return labels

    def _nearest_label(self, point: np.ndarray) -> tuple[int, float]:
        distances = np.linalg.norm(self._surface - point, axis=1)
        closest = distances.argmin()
        return int(self._labels_at(self._surface[[closest]])[0]), round(float(distances[closest]), 3)

    def _sides(self, x: np.ndarray) -> np.ndarray:
        half = self._labels.grid.voxel_size[0] / 2
        return np.array(["left", "midline", "right"], object)[1 + (x > half).astype(int) - (x < -half)]


def _is_among(labels: np.ndarray, ids: list[int]) -> np.ndarray:
    """Like `np.isin`, which would sort the whole image when the ids are as far apart as Allen's."""
    wanted = np.sort(ids).astype(labels.dtype)
    return wanted.take(np.searchsorted(wanted, labels), mode="clip") == labels


def major_divisions(atlas: Atlas, grid: Grid) -> np.ndarray:
    """The atlas's `outlines` regions on a grid, numbered from 1: few enough to draw over a scan."""
    numbers = np.zeros(len(atlas._drawn), np.uint8)
    for number, labels in enumerate(chosen_regions(atlas, "divisions").values(), 1):
        numbers[np.searchsorted(atlas._drawn, labels)] = number
    return numbers[np.searchsorted(atlas._drawn, resample(atlas._labels, grid, "nearest").data)]


def shares_by_cluster(atlas: Atlas, points: np.ndarray, clusters: np.ndarray) -> "pd.DataFrame":
    """`Atlas.shares` for the points of each number in `clusters` (N,), with a column `cluster`."""
    import pandas as pd

    located = pd.DataFrame(
        {"cluster": clusters, "id": atlas._labels_at(points), "hemisphere": atlas._sides(points[:, 0])}
    )
    counts = located.groupby(["cluster", "id", "hemisphere"]).size().reset_index(name="voxels")
    counts = counts.sort_values(["cluster", "voxels"], ascending=[True, False], ignore_index=True)
    regions = {label: atlas._tree.by_id.get(label) for label in counts.id.unique()}
    return counts.assign(
        region=counts.id.map({label: one.name if one else OUTSIDE for label, one in regions.items()}),
        region_path=counts.id.map(
            {label: atlas._tree.path(one) if one else "" for label, one in regions.items()}
        ),
        share=counts.voxels / counts.groupby("cluster").voxels.transform("sum"),
    )[["cluster", "region", "region_path", "hemisphere", "voxels", "share"]]


def chosen_regions(atlas: Atlas, selection: Selection) -> dict[Region, list[int]]:
    """See `select_regions`."""
    return select_regions(atlas._tree, atlas._outlines, set(atlas._drawn.tolist()), selection)


def names_on(atlas: Atlas, grid: Grid) -> tuple[np.ndarray, list[str], float]:
    """Each voxel's number in a list of names, 0 for none; that list; and the midline's half width (mm)."""
    labels = atlas._labels_at(grid.positions().reshape(3, -1).T).reshape(grid.shape)
    names = [OUTSIDE, *(atlas._tree.by_id[label].name for label in atlas._drawn[1:])]
    return np.searchsorted(atlas._drawn, labels), names, float(atlas._labels.grid.voxel_size[0] / 2)


def labels_at(atlas: Atlas, positions: np.ndarray) -> np.ndarray:
    """The regions' ids at `positions` (3, X, Y, Z) in mm."""
    return sample_at(atlas._labels, positions, "nearest")


def load_atlas(name: str = DEFAULT_ATLAS) -> Atlas:
    """Open an installed atlas by name. The default is the bundled Allen mouse."""
    folders = installed("atlases")
    require_choice("atlas", name, folders)
    return Atlas(folders[name])


def list_atlases() -> list[Atlas]:
    """Every installed atlas."""
    return [Atlas(folder) for folder in installed("atlases").values()]


def atlas_of_space(space: str | None) -> Atlas | None:
    """The atlas that names a space's regions, if the space is known and has one."""
    folder = installed("templates").get(space or "")
    name = folder and read_versioned_json(folder / "space.json", TEMPLATE_FORMAT_VERSION).get("atlas")
    return load_atlas(name) if name else None
