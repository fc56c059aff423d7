"""A label atlas: what lies at a point, and where a region lies.

`Atlas` has the public methods. The functions after it give the rest of the package what users do not need.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import nibabel as nib
import numpy as np

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.reading import load_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image
from rodentspm.spaces.atlas_labels import AtlasLabels
from rodentspm.spaces.cluster_places import OUTSIDE, ClusterNamer
from rodentspm.spaces.everyday_names import Meaning, find_meaning
from rodentspm.spaces.label_images import label_indices
from rodentspm.spaces.library import installed
from rodentspm.spaces.parcellation import Parcellation, Selection, make_parcellation, select_regions
from rodentspm.spaces.passage import fields_between, follow_fields
from rodentspm.spaces.regions import Region, RegionTree
from rodentspm.spaces.template_set import read_space
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted, require_choice
from rodentspm.support.files import read_versioned_json
from rodentspm.support.notices import log

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
DEFAULT_ATLAS = "allen-mouse"
SIDES = ("both", "left", "right")
_FARTHEST_POINT = 1e4  # mm from bregma: a larger coordinate, like NaN, can only be a mistake


@dataclass(frozen=True)
class Location:
    """The region at a point, as `Atlas.where` names it.

    Attributes
    ----------
    region : str
        The full name of the region at the point, or else of the nearest one.
    region_path : str
        The acronyms from the root of the hierarchy down to that region, joined by `/`.
    hemisphere : str
        The side of the point: "left", "right" or "midline".
    distance_mm : float
        How far that region is from the point, in millimetres. It is 0 for a point within the region.
    """

    region: str
    region_path: str
    hemisphere: str
    distance_mm: float


class Atlas:
    """Named regions in a space whose origin is bregma: x right, y anterior, z up, in millimetres.

    Get an atlas from `load_atlas`: the constructor is not public.

    Attributes
    ----------
    name : str
        The name under which the atlas is installed.
    space : str
        The name of the space that it lies in.
    species : str
        "mouse" or "rat".
    description : str
        What the atlas is, in one line.
    """

    def __init__(self, folder: Path, space: str | None = None) -> None:
        record = read_versioned_json(folder / "atlas.json", FORMAT_VERSION)
        self._record = record
        self._divisions: list[str] = record["outlines"]
        self.name: str = folder.name
        self.space: str = space or record["space"]
        self.species: str = read_space(record["space"])["species"]
        fields = fields_between(self.space, record["space"], self.name)
        midline = read_space(self.space).get("midline", 0.0)
        self._labels = AtlasLabels(folder, self.space, fields, midline)
        self.description: str = record["description"]

    def __repr__(self) -> str:
        return f"<Atlas {self.name} in the space {self.space}>"

    def regions(self) -> "pd.DataFrame":
        """List every region of the hierarchy, whether or not it is drawn.

        Returns
        -------
        pandas.DataFrame
            A row for each region, with its `id`, `acronym`, `name`, `parent` (an id), `colour`, `side`
            (empty unless the atlas gives one), and `path` (the acronyms from the root, joined by `/`).

        Examples
        --------
        >>> import rodentspm
        >>> regions = rodentspm.load_atlas().regions().set_index("acronym")
        >>> regions.loc["CP", "name"], regions.loc["CP", "path"]
        ('Caudoputamen', 'root/grey/CH/CNU/STR/STRd/CP')
        """
        import pandas as pd

        tree = self._labels.tree
        rows = [{**region._asdict(), "path": tree.path(region)} for region in tree.by_id.values()]
        return pd.DataFrame(rows).astype({"parent": "Int64"})

    def where(self, ml: float, ap: float, dv: float) -> Location:
        """Name the region at a point, or the nearest region if the point lies in none.

        Parameters
        ----------
        ml : float
            Millimetres to the right of bregma.
        ap : float
            Millimetres in front of bregma.
        dv : float
            Millimetres above bregma, so negative in the brain.

        Returns
        -------
        Location
            The region, the hemisphere, and the distance to the region.

        Examples
        --------
        >>> import rodentspm
        >>> location = rodentspm.load_atlas().where(ml=2, ap=0.5, dv=-3.2)
        >>> location.region, location.hemisphere, location.distance_mm
        ('Caudoputamen', 'right', 0.0)
        """
        point = np.array([ml, ap, dv], float)
        if not (np.abs(point) < _FARTHEST_POINT).all():
            raise InputError(f"({ml}, {ap}, {dv}) is not a position. Give millimetres from bregma.")
        region_id = int(self._labels.ids_at(point[None])[0])
        distance = 0.0
        if not region_id:
            region_id, distance = self._labels.nearest_region(point)
        hemisphere = self._labels.hemispheres(point[:1], np.array([region_id]))[0]
        tree = self._labels.tree
        return Location(tree.named(region_id).name, tree.path(tree.by_id[region_id]), hemisphere, distance)

    def mask(self, region: str, *, side: str = "both") -> nib.Nifti1Image:
        """Make a mask of a region, with all the regions that it contains.

        Parameters
        ----------
        region : str
            The region's acronym or name, in any letter case, or an everyday name such as "hippocampus".
        side : {"both", "left", "right"}
            The hemisphere to keep. Voxels on the midline belong to either side.

        Returns
        -------
        nibabel.Nifti1Image
            An image of 0 and 1 on the atlas's grid, in true millimetres.

        Examples
        --------
        >>> import numpy as np
        >>> import rodentspm
        >>> mask = rodentspm.load_atlas().mask("CP", side="left")
        >>> voxel_volume = np.prod(mask.header.get_zooms())
        >>> print(f"{np.count_nonzero(mask.dataobj) * voxel_volume:.0f} mm3")
        11 mm3
        """
        require_choice("side", side, SIDES)
        meaning = find_meaning(self._labels.tree, region)
        chosen = meaning.region
        volume = self._labels.volume
        inside = self._drawn_within(meaning)[label_indices(volume.data, self._labels.drawn_ids)]
        if side != "both":
            other_side = "left" if side == "right" else "right"
            x = transform_points(volume.grid.affine, np.argwhere(inside))[:, 0]
            inside[inside.copy()] = self._labels.hemispheres(x, volume.data[inside]) != other_side
            if not inside.any():
                raise InputError(
                    f"{chosen} has no part on the {side} in the atlas {self.name}. That side may have a name "
                    "of its own."
                )
        return make_image(inside, volume.grid, self.space, chosen.acronym)

    def parcellation(self, regions: Selection = "divisions", *, sides: bool = False) -> Parcellation:
        """Make a label image and a lookup table of the atlas, as nilearn's maskers and plots take them.

        Parameters
        ----------
        regions : str, int or list of str
            "divisions" for the main divisions of the brain, "all" for every drawn region, a depth in the
            hierarchy (0 is the whole brain), or a list of acronyms and names that do not overlap.
        sides : bool
            Whether left and right get separate labels. The midline plane then counts as left.

        Returns
        -------
        Parcellation
            The label image `maps` and the table `lut`.

        Examples
        --------
        >>> import rodentspm
        >>> parcellation = rodentspm.load_atlas().parcellation(["CP", "TH"])
        >>> print(parcellation.lut[["index", "name"]].to_string(index=False))
         index         name
             1 Caudoputamen
             2     Thalamus
        """
        return make_parcellation(self._labels, chosen_regions(self, regions), sides=sides)

    def shares(self, points: np.ndarray) -> "pd.DataFrame":
        """Count how many points fall in each region and hemisphere.

        Parameters
        ----------
        points : numpy.ndarray, shape (N, 3)
            Positions in millimetres from bregma, such as the voxels of a cluster.

        Returns
        -------
        pandas.DataFrame
            A row for each `region`, `region_path` and `hemisphere`, with its number of points (`voxels`) and
            its `share` of them all, largest first. Points in no region count as "outside the atlas".

        Examples
        --------
        >>> import numpy as np
        >>> import rodentspm
        >>> points = np.array([[2, 0.5, -3.2], [2.1, 0.5, -3.2], [2.2, 0.5, -3.2], [-2, 0.5, -3.2]])
        >>> shares = rodentspm.load_atlas().shares(points)
        >>> print(shares[["region", "hemisphere", "share"]].to_string(index=False))
              region hemisphere  share
        Caudoputamen      right   0.75
        Caudoputamen       left   0.25
        """
        return shares_by_cluster(self, points, np.ones(len(points), int)).drop(columns="cluster")

    def _drawn_within(self, meaning: Meaning) -> np.ndarray:
        """Mark which of the drawn ids lie within a region. If none does, name a larger region that serves."""
        tree = self._labels.tree
        drawn_ids = self._labels.drawn_ids
        is_within = np.isin(drawn_ids, [label for part in meaning.parts for label in tree.ids_under(part)])
        if is_within.any():
            return is_within
        for enclosing in reversed(tree.lineage(meaning.parts[0])):
            if np.isin(drawn_ids, tree.ids_under(enclosing)).any():
                break
        raise InputError(
            f"{meaning.region} is not drawn in the atlas {self.name}. It is a part of {enclosing}, which is."
        )


def load_atlas(name: str = DEFAULT_ATLAS) -> Atlas:
    """Open an installed atlas by its name.

    Parameters
    ----------
    name : str
        The name of a bundled atlas, or of one that was installed, imported or built. The default is the
        bundled Allen mouse atlas (Common Coordinate Framework v3).

    Returns
    -------
    Atlas
        The atlas. Its images are read when they are first needed.

    Examples
    --------
    >>> import rodentspm
    >>> atlas = rodentspm.load_atlas()
    >>> atlas
    <Atlas allen-mouse in the space mouse>
    >>> atlas.where(2, 0.5, -3.2).region
    'Caudoputamen'
    """
    folders = installed("atlases")
    require_choice("atlas", name, folders)
    return Atlas(folders[name])


def list_atlases() -> list[Atlas]:
    """Open every installed atlas. One that cannot be opened is left out, with a warning."""
    atlases = []
    for name, folder in installed("atlases").items():
        try:
            atlases.append(Atlas(folder))
        except InputError as error:
            log.warning("The atlas %s cannot be opened. %s", name, error)
    return atlases


def atlas_of_space(space: str | None, name: str | None = None) -> Atlas | None:
    """Open the atlas `name` as seen from an installed space, or else that space's own atlas if it has one."""
    if space not in installed("templates"):
        return None
    name = name or read_space(str(space)).get("atlas")
    return Atlas(load_atlas(name)._labels.folder, space) if name else None


def explain_missing_atlas(space: str | None) -> str:
    """Explain why clusters in a space get no region names, and how to get them."""
    if space not in installed("templates"):
        return "The space is not known, so clusters get no region names."
    species = read_space(str(space))["species"]
    names = [atlas.name for atlas in list_atlases() if atlas.species == species]
    if names:
        return (
            f"Clusters get no region names. For those, give {argument('atlas')} with one of {quoted(names)}."
        )
    return (
        f"No labelled {species} atlas is installed, so clusters get no region names. Get one with "
        "'rodentspm atlas install whs_sd_rat_39um' or 'rodentspm atlas import', and give "
        f"{argument('atlas', 'NAME')} here or to 'rodentspm results'."
    )


def labels_and_tree(atlas: Atlas) -> tuple[Volume, RegionTree]:
    """Return an atlas's image of region ids, in true mm, and its hierarchy of regions."""
    return atlas._labels.volume, atlas._labels.tree


def cluster_namer(atlas: Atlas) -> ClusterNamer:
    """Prepare to head clusters with an atlas's regions."""
    return ClusterNamer(atlas._labels.tree, atlas._divisions)


def folder_and_record(atlas: Atlas) -> tuple[Path, dict[str, Any]]:
    """Return an atlas's folder, and the content of its `atlas.json`."""
    return atlas._labels.folder, atlas._record


def atlas_identity(atlas: Atlas) -> str:
    """Return a text that tells an atlas from an earlier atlas of the same name."""
    return atlas.name + atlas._record.get("digest", "")


def chosen_regions(atlas: Atlas, selection: Selection) -> dict[Region, list[int]]:
    """Return the regions that a selection means, each with the drawn ids in it. See `select_regions`."""
    labels = atlas._labels
    return select_regions(labels.tree, atlas._divisions, set(labels.drawn_ids.tolist()), selection)


def labels_at(atlas: Atlas, positions: np.ndarray) -> np.ndarray:
    """Look up the region ids at `positions` (3, X, Y, Z) in mm."""
    return sample_at(atlas._labels.volume, positions, "nearest")


def right_shares(atlas: Atlas, x: np.ndarray, labels: np.ndarray, width: float | None = None) -> np.ndarray:
    """Say how much of each point is on the right, from 0 to 1. See `AtlasLabels.right_shares`."""
    return atlas._labels.right_shares(x, labels, width)


def major_divisions(atlas: Atlas, grid: Grid) -> np.ndarray:
    """Put an atlas's main divisions on a grid, numbered from 1. They are few enough to draw over a scan."""
    return divisions_of(atlas, resample(atlas._labels.volume, grid, "nearest").data)


def divisions_of(atlas: Atlas, ids: np.ndarray) -> np.ndarray:
    """Turn an image of an atlas's region ids into one of the main divisions, numbered from 1."""
    drawn_ids = atlas._labels.drawn_ids
    division_numbers = np.zeros(len(drawn_ids), np.uint16)
    for number, ids_in_division in enumerate(chosen_regions(atlas, "divisions").values(), 1):
        division_numbers[np.searchsorted(drawn_ids, ids_in_division)] = number
    return division_numbers[label_indices(ids, drawn_ids)]


def probabilities_at(atlas: Atlas, points: np.ndarray) -> np.ndarray | None:
    """Look up, for `points` (N, 3) in mm, the probability of the region that `Atlas.where` names.

    An atlas that has no probability maps gives None.
    """
    if "structures" not in atlas._record:
        return None
    labels = atlas._labels
    # After the background's, each structure has a volume that counts the animals in which it is there.
    maps = load_image(labels.folder / "probabilities.nii.gz")
    all_counts = maps.dataobj.get_unscaled()
    grid = Grid(maps.shape[:3], maps.affine)
    positions = follow_fields(labels.fields, points.T[..., None, None].astype(np.float32))
    ids = [
        int(region_id) or labels.nearest_region(point)[0]
        for region_id, point in zip(labels.ids_at(points), points, strict=True)
    ]
    counts = np.zeros(len(points))
    for region_id in set(ids):
        index = 1 + atlas._record["structures"].index(region_id)
        region_map = Volume(np.ascontiguousarray(all_counts[..., index]), grid)
        region_counts = sample_at(region_map, positions, "nearest").ravel()
        counts = np.where(np.equal(ids, region_id), region_counts, counts)
    return counts / len(atlas._record["animals"])


def shares_by_cluster(atlas: Atlas, points: np.ndarray, clusters: np.ndarray) -> "pd.DataFrame":
    """Do as `Atlas.shares` for each cluster, given each point's number in `clusters` (N,).

    The table has a first column `cluster`, and each share is of the row's own cluster.
    """
    import pandas as pd

    ids = atlas._labels.ids_at(points)
    hemispheres = atlas._labels.hemispheres(points[:, 0], ids)
    located = pd.DataFrame({"cluster": clusters, "id": ids, "hemisphere": hemispheres})
    counts = located.groupby(["cluster", "id", "hemisphere"]).size().reset_index(name="voxels")
    counts = counts.sort_values(["cluster", "voxels"], ascending=[True, False], ignore_index=True)
    tree = atlas._labels.tree
    names = {}
    paths = {}
    for region_id in counts.id.unique():
        region = tree.by_id.get(region_id)
        names[region_id] = tree.named(region_id).name if region else OUTSIDE
        paths[region_id] = tree.path(region) if region else ""
    table = counts.assign(
        region=counts.id.map(names),
        region_path=counts.id.map(paths),
        share=counts.voxels / counts.groupby("cluster").voxels.transform("sum"),
    )
    return table[["cluster", "region", "region_path", "hemisphere", "voxels", "share"]]


class NamedVoxels(NamedTuple):
    """What a viewer needs to name the region and the side of every voxel of a grid."""

    numbers: np.ndarray  # each voxel's index in the two lists, which is 0 outside the atlas
    names: list[str]
    sides: list[str]  # empty where the midline decides
    midline: list[float]  # the x, in mm, of the left and the right edge of what counts as the midline


def name_voxels(atlas: Atlas, grid: Grid) -> NamedVoxels:
    """Look up the region of every voxel of a grid."""
    labels = atlas._labels
    ids = labels.ids_at(grid.positions().reshape(3, -1).T).reshape(grid.shape)
    region_ids = labels.drawn_ids[1:]
    return NamedVoxels(
        numbers=np.searchsorted(labels.drawn_ids, ids),
        names=[OUTSIDE, *(labels.tree.named(region_id).name for region_id in region_ids)],
        sides=["", *(labels.tree.by_id[region_id].side for region_id in region_ids)],
        midline=[labels.midline - labels.midline_half_width, labels.midline + labels.midline_half_width],
    )
