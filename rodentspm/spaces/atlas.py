"""A label atlas: what lies at a point, and where a region lies."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.reading import load_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.spaces.label_images import ids_in, numbered
from rodentspm.spaces.library import installed, read_installed
from rodentspm.spaces.parcellation import Parcellation, Selection, select_regions
from rodentspm.spaces.passage import passage, through
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import load_template_set, read_space
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.files import read_versioned_json
from rodentspm.support.notices import log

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

    Get one from `load_atlas`: the constructor is not public. `name` is the atlas's own,
    `space` that of the space which it lies in, and `species` is "mouse" or "rat".
    """

    def __init__(self, folder: Path, space: str | None = None) -> None:
        record = self._record = read_versioned_json(folder / "atlas.json", FORMAT_VERSION)
        self._folder, self._outlines = folder, record["outlines"]
        self.name: str = folder.name
        self.space: str = space or record["space"]
        self.species: str = read_space(record["space"])["species"]
        self._passage = passage(self.space, record["space"], self.name)
        self._midline: float = read_space(self.space).get("midline", 0.0)
        self.description: str = record["description"]

    def __repr__(self) -> str:
        return f"<Atlas {self.name} in the space {self.space}>"

    def regions(self) -> "pd.DataFrame":
        """Every region: `id`, `acronym`, `name`, `parent` (an id), `colour`, any `side`, and `path`."""
        import pandas as pd

        rows = [{**region._asdict(), "path": self._tree.path(region)} for region in self._tree.by_id.values()]
        return pd.DataFrame(rows).astype({"parent": "Int64"})

    def where(self, ml: float, ap: float, dv: float) -> Location:
        """Name the point `ml` mm right of, `ap` in front of and `dv` above bregma (negative in the brain)."""
        point = np.array([ml, ap, dv], float)
        if not (np.abs(point) < 1e4).all():
            raise InputError(f"({ml}, {ap}, {dv}) is not a position. Give millimetres from bregma.")
        label, distance = int(self._labels_at(point[None])[0]), 0.0
        if not label:
            label, distance = self._nearest_label(point)
        side = self._sides(point[:1], np.array([label]))[0]
        return Location(
            self._tree.named(label).name, self._tree.path(self._tree.by_id[label]), side, distance
        )

    def mask(self, region: str, *, side: str = "both") -> nib.Nifti1Image:
        """A 0/1 image of a region with all its parts, by acronym or name. `side`: both, left or right."""
        require_choice("side", side, SIDES)
        found, grid = self._tree.find(region), self._labels.grid
        for candidate in reversed(self._tree.lineage(found)):
            inside = np.isin(self._drawn, self._tree.ids_under(candidate))
            if inside.any():
                break
        if candidate != found:
            raise InputError(
                f"{found} is not drawn in the atlas {self.name}. It is a part of {candidate}, which is."
            )
        inside = inside[numbered(self._labels.data, self._drawn)]
        if side != "both":
            x = transform_points(grid.affine, np.argwhere(inside))[:, 0]
            inside[inside.copy()] = self._sides(x, self._labels.data[inside]) != (
                "left" if side == "right" else "right"
            )
            if not inside.any():
                raise InputError(
                    f"{found} has no part on the {side} in the atlas {self.name}. That side may have a name "
                    "of its own."
                )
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
            numbered(labels.data, self._drawn)
        ]
        if sides:
            numbers = np.where(
                numbers > 0,
                2 * numbers - (right_shares(self, labels.grid.positions()[0], labels.data) < 1),
                0,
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
        return RegionTree.load(self._folder / "regions.tsv")

    @cached_property
    def _labels(self) -> Volume:
        own = read_installed(self._folder / "labels.nii.gz", None)
        if not self._passage:
            return own
        view = load_template_set(self.space).image.grid
        grid = Grid.covering(view.corners(), float(np.clip(own.grid.spacing, view.spacing / 2, view.spacing)))
        return Volume(sample_at(own, through(self._passage, grid.positions()), "nearest"), grid)

    @cached_property
    def _drawn(self) -> np.ndarray:
        """The ids that occur, 0 too, in order."""
        return ids_in(self._labels.data)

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

    def _sides(self, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        return np.array(["left", "midline", "right"], object)[(2 * right_shares(self, x, labels)).astype(int)]

    @cached_property
    def _half_width(self) -> float:
        return float(np.abs(self._labels.grid.affine[0, :3]).max() / 2)


def right_shares(atlas: Atlas, x: np.ndarray, labels: np.ndarray, width: float | None = None) -> np.ndarray:
    """1 on the right, 0 on the left and a half on the midline: by the side of the label, or else by `x` (mm).

    With the `width` of a voxel, it is the share of it that lies right of the midline.
    """
    x = x - np.float32(atlas._midline)
    shares = (
        (0.5 + x / width).clip(0, 1).round(3)
        if width
        else 0.5 + np.sign(x) * (np.abs(x) > atlas._half_width) / 2
    )
    for share, side in enumerate(("left", "right")):
        if own := [region.id for region in atlas._tree.by_id.values() if region.side == side]:
            shares[np.isin(labels, own)] = share
    return shares


def parts_of(atlas: Atlas) -> tuple[Volume, RegionTree]:
    """The label image, in true mm, and the regions."""
    return atlas._labels, atlas._tree


def record_of(atlas: Atlas) -> tuple[Path, dict[str, Any]]:
    """The folder, and what its `atlas.json` holds."""
    return atlas._folder, atlas._record


def identity_of(atlas: Atlas) -> str:
    """What tells it from an atlas that had its name earlier."""
    return atlas.name + atlas._record.get("digest", "")


def probabilities_at(atlas: Atlas, points: np.ndarray) -> np.ndarray | None:
    """For points (N, 3), the probability of the region that `where` names, if the atlas has such maps."""
    if "structures" not in atlas._record:
        return None
    maps = load_image(atlas._folder / "probabilities.nii.gz")
    counts, grid = maps.dataobj.get_unscaled(), Grid(maps.shape[:3], maps.affine)
    own = through(atlas._passage, points.T[..., None, None].astype(np.float32))
    labels = [
        int(label) or atlas._nearest_label(point)[0]
        for label, point in zip(atlas._labels_at(points), points, strict=True)
    ]
    found = np.zeros(len(points))
    for label in set(labels):
        layer = Volume(np.ascontiguousarray(counts[..., 1 + atlas._record["structures"].index(label)]), grid)
        found = np.where(np.equal(labels, label), sample_at(layer, own, "nearest").ravel(), found)
    return found / len(atlas._record["animals"])


def major_divisions(atlas: Atlas, grid: Grid) -> np.ndarray:
    """The atlas's `outlines` regions on a grid, numbered from 1: few enough to draw over a scan."""
    return divisions_of(atlas, resample(atlas._labels, grid, "nearest").data)


def divisions_of(atlas: Atlas, ids: np.ndarray) -> np.ndarray:
    """For an image of the atlas's ids, the number of the division that holds each."""
    numbers = np.zeros(len(atlas._drawn), np.uint16)
    for number, labels in enumerate(chosen_regions(atlas, "divisions").values(), 1):
        numbers[np.searchsorted(atlas._drawn, labels)] = number
    return numbers[numbered(ids, atlas._drawn)]


def shares_by_cluster(atlas: Atlas, points: np.ndarray, clusters: np.ndarray) -> "pd.DataFrame":
    """`Atlas.shares` for the points of each number in `clusters` (N,), with a column `cluster`."""
    import pandas as pd

    labels = atlas._labels_at(points)
    located = pd.DataFrame(
        {"cluster": clusters, "id": labels, "hemisphere": atlas._sides(points[:, 0], labels)}
    )
    counts = located.groupby(["cluster", "id", "hemisphere"]).size().reset_index(name="voxels")
    counts = counts.sort_values(["cluster", "voxels"], ascending=[True, False], ignore_index=True)
    regions = {label: atlas._tree.by_id.get(label) for label in counts.id.unique()}
    return counts.assign(
        region=counts.id.map(
            {label: atlas._tree.named(label).name if one else OUTSIDE for label, one in regions.items()}
        ),
        region_path=counts.id.map(
            {label: atlas._tree.path(one) if one else "" for label, one in regions.items()}
        ),
        share=counts.voxels / counts.groupby("cluster").voxels.transform("sum"),
    )[["cluster", "region", "region_path", "hemisphere", "voxels", "share"]]


def chosen_regions(atlas: Atlas, selection: Selection) -> dict[Region, list[int]]:
    """See `select_regions`."""
    return select_regions(atlas._tree, atlas._outlines, set(atlas._drawn.tolist()), selection)


def names_on(atlas: Atlas, grid: Grid) -> tuple[np.ndarray, list[str], list[str], list[float]]:
    """Each voxel's number in a list of names, 0 for none; that list; their sides; and the midline's edges."""
    labels = atlas._labels_at(grid.positions().reshape(3, -1).T).reshape(grid.shape)
    names = [OUTSIDE, *(atlas._tree.named(label).name for label in atlas._drawn[1:])]
    sides = ["", *(atlas._tree.by_id[label].side for label in atlas._drawn[1:])]
    return (
        np.searchsorted(atlas._drawn, labels),
        names,
        sides,
        [atlas._midline + sign * atlas._half_width for sign in (-1, 1)],
    )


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
    atlases = []
    for name, folder in installed("atlases").items():
        try:
            atlases.append(Atlas(folder))
        except InputError as error:
            log.warning("The atlas %s cannot be opened. %s", name, error)
    return atlases


def atlas_of_space(space: str | None, name: str | None = None) -> Atlas | None:
    """The atlas that names a known space's regions: its own, or the one called `name`, carried there."""
    if space not in installed("templates"):
        return None
    name = name or read_space(str(space)).get("atlas")
    return Atlas(load_atlas(name)._folder, space) if name else None


def missing_atlas(space: str | None) -> str:
    """Why clusters in a space get no names, and how they would."""
    if space not in installed("templates"):
        return "The space is not known, so clusters get no region names."
    species = read_space(str(space))["species"]
    if names := [atlas.name for atlas in list_atlases() if atlas.species == species]:
        return f"Clusters get no region names. For those, give --atlas with one of {quoted(names)}."
    return (
        f"No labelled {species} atlas is installed, so clusters get no region names. Get one with "
        "'rodentspm atlas install whs_sd_rat_39um' or 'rodentspm atlas import', and give --atlas NAME here "
        "or to 'rodentspm results'."
    )
