"""An atlas's label image and regions as seen from one space, and the look-ups in them."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.resampling import sample_at
from rodentspm.images.volume import Volume
from rodentspm.spaces.label_images import distinct_ids
from rodentspm.spaces.library import read_installed
from rodentspm.spaces.passage import follow_fields
from rodentspm.spaces.regions import RegionTree
from rodentspm.spaces.template_set import load_template_set

_HEMISPHERES = np.array(["left", "midline", "right"], object)


class AtlasLabels:
    """The labels behind an `Atlas`. Files are read when they are first needed.

    Attributes
    ----------
    folder
        The atlas's folder.
    space
        The key of the space that all positions are in.
    fields
        The deformation fields from that space to the one that the atlas was drawn in. There are none if the
        two are the same.
    midline
        The x of the space's midline, in mm.
    """

    def __init__(self, folder: Path, space: str, fields: Sequence[Path], midline: float) -> None:
        self.folder = folder
        self.space = space
        self.fields = fields
        self.midline = midline

    @cached_property
    def tree(self) -> RegionTree:
        """The hierarchy of regions."""
        return RegionTree.load(self.folder / "regions.tsv")

    @cached_property
    def volume(self) -> Volume:
        """The image of region ids, in true mm."""
        as_drawn = read_installed(self.folder / "labels.nii.gz", None)
        if not self.fields:
            return as_drawn
        template_grid = load_template_set(self.space).image.grid
        # Keep the labels' detail, but at no more than twice the template's resolution, to bound the memory.
        voxel_size = float(np.clip(as_drawn.grid.spacing, template_grid.spacing / 2, template_grid.spacing))
        grid = Grid.covering(template_grid.corners(), voxel_size)
        return Volume(sample_at(as_drawn, follow_fields(self.fields, grid.positions()), "nearest"), grid)

    @cached_property
    def drawn_ids(self) -> np.ndarray:
        """The ids that occur in the image, in order, starting with 0."""
        return distinct_ids(self.volume.data)

    @cached_property
    def midline_half_width(self) -> float:
        """How far to each side of the midline a point still counts as on it, in mm: half a voxel."""
        return float(np.abs(self.volume.grid.affine[0, :3]).max() / 2)

    @cached_property
    def _surface(self) -> np.ndarray:
        """The positions (N, 3) of the labelled voxels that touch an unlabelled one."""
        from scipy import ndimage

        labelled = self.volume.data > 0
        surface_voxels = np.argwhere(labelled & ~ndimage.binary_erosion(labelled))
        return transform_points(self.volume.grid.affine, surface_voxels)

    def ids_at(self, points: np.ndarray) -> np.ndarray:
        """Look up the region id at each of `points` (N, 3) in mm. A point in no region gives 0."""
        grid = self.volume.grid
        voxels = np.rint(transform_points(grid.to_voxels, points)).astype(int)
        in_image = ((voxels >= 0) & (voxels < grid.shape)).all(axis=1)
        ids = np.zeros(len(points), np.int64)
        ids[in_image] = self.volume.data[tuple(voxels[in_image].T)]
        return ids

    def nearest_region(self, point: np.ndarray) -> tuple[int, float]:
        """Find the id of the region nearest to a `point` that lies in none, and its distance in mm."""
        distances = np.linalg.norm(self._surface - point, axis=1)
        nearest = distances.argmin()
        region_id = int(self.ids_at(self._surface[[nearest]])[0])
        return region_id, round(float(distances[nearest]), 3)

    def right_shares(self, x: np.ndarray, ids: np.ndarray, width: float | None = None) -> np.ndarray:
        """Say how much of each point is on the right: 1 if it is right, 0 if left, and 0.5 on the midline.

        A point whose region (`ids`) has a side takes that side. For the others, `x` in mm decides. Given the
        `width` of a voxel in mm, the answer is the share of the voxel that lies right of the midline.
        """
        x = x - np.float32(self.midline)
        if width:
            shares = (0.5 + x / width).clip(0, 1).round(3)
        else:
            is_lateral = np.abs(x) > self.midline_half_width
            shares = 0.5 + np.sign(x) * is_lateral / 2  # 0 on the left, 1 on the right, and 0.5 between
        for side, share in (("left", 0), ("right", 1)):
            ids_on_side = [region.id for region in self.tree.by_id.values() if region.side == side]
            if ids_on_side:
                shares[np.isin(ids, ids_on_side)] = share
        return shares

    def hemispheres(self, x: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """Name the side of each point as "left", "midline" or "right", by the rule of `right_shares`."""
        return _HEMISPHERES[(2 * self.right_shares(x, ids)).astype(int)]
