"""An atlas's labels, made ready to be carried to new scans, and the vote that carries them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rodentspm.atlas_tools.built_atlas_files import animal_paths
from rodentspm.images.grid import Grid, transform_points
from rodentspm.images.reading import open_image
from rodentspm.images.volume import Volume
from rodentspm.population.fusion import Voter, fuse, register_voter
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.field import PositionField
from rodentspm.spaces.atlas import Atlas, chosen_regions, folder_and_record, labels_and_tree
from rodentspm.spaces.label_images import distinct_ids, label_indices
from rodentspm.spaces.parcellation import Selection
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.workers import parallel_map

# A merged region's id times the number of sides, plus one of these codes, is unique to one side of it.
_SIDE_CODES = {"left": 0, "right": 1}
_NO_SIDE = 2  # the code of a label that may lie on either side
_SIDE_COUNT = 3  # left, right and none


class AtlasLabels:
    """An atlas's labels, numbered from 0, and what becomes of each when they are merged up to `regions`.

    Attributes
    ----------
    atlas, tree, folder
        The atlas, its regions, and the folder that it is installed in.
    is_built
        Whether the atlas was built from animals, which it keeps.
    ids
        The atlas's id for each label number, with the background first.
    numbers
        The atlas's label image, as label numbers.
    is_merged
        Whether only some regions were chosen, and not every label.
    merged_ids
        For each label number, the id of the chosen region that holds it, or 0.
    """

    def __init__(self, atlas: Atlas, regions: Selection) -> None:
        self.atlas = atlas
        labels, self.tree = labels_and_tree(atlas)
        self.folder, self._record = folder_and_record(atlas)
        self.is_built = "animals" in self._record
        # A built atlas's animals may have structures that its own label image lacks.
        self.ids = np.union1d(distinct_ids(labels.data).astype(np.int64), self._record.get("structures", [0]))
        self.numbers = Volume(label_indices(labels.data, self.ids), labels.grid)
        self.is_merged = regions != "all"
        self.merged_ids = self._merge(regions) if self.is_merged else self.ids

    def label_brain(
        self, brain: Brain, scan_to_atlas: PositionField, grid: Grid, method: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """Label a scan's brain by the method "fusion" or "warp".

        Returns the label number at each voxel of the scan's `grid`, and that label's share of the votes.
        """
        if method == "fusion":
            voters = self._animal_voters(brain, scan_to_atlas)
        else:
            voters = [self._atlas_voter(scan_to_atlas)]
        voting_numbers = self._voting_numbers()
        voters = [
            replace(voter, numbers=Volume(voting_numbers[voter.numbers.data], voter.numbers.grid))
            for voter in voters
        ]

        # Only the box around the brain is voted on. The rest is certainly background.
        corners = np.rint(transform_points(grid.to_voxels, brain.grid.corners())).astype(int)
        first = corners.min(axis=0).clip(0)
        last = np.minimum(corners.max(axis=0), np.subtract(grid.shape, 1))
        box = tuple(map(slice, first, last + 1))
        numbers = np.zeros(grid.shape, np.uint16)
        shares = np.ones(grid.shape, np.float32)
        numbers[box], shares[box] = fuse(voters, grid.box(first, last))
        if not numbers.any():
            raise InputError(
                "No region of the atlas lands on the scan. Check that it shows a brain of that species."
            )
        return numbers, shares

    def _merge(self, regions: Selection) -> np.ndarray:
        """Return, for each label number, the id of the chosen region that holds it, or 0."""
        chosen = chosen_regions(self.atlas, regions)
        merged_ids = np.zeros_like(self.ids)
        highest_id = max(self.tree.by_id)
        for region, labels in chosen.items():
            numbers = np.searchsorted(self.ids, labels)
            if merged_ids[numbers].any():
                raise InputError(
                    f"Among {quoted(chosen)}, one lies within another. A label image cannot show that."
                )
            # A region that only joins others has no id that an image can hold, so it gets an unused one.
            merged_id = int(region.id if region.id > 0 else highest_id - region.id)
            merged_ids[numbers] = merged_id
            self.tree.by_id.setdefault(merged_id, region._replace(id=merged_id, parent=None))
        return merged_ids

    def _voting_numbers(self) -> np.ndarray:
        """Return, for each label number, the number that it votes for.

        Labels that are merged vote as one on each side, for the first of them.
        """
        sides = [self.tree.by_id[label].side for label in self.ids[1:].tolist()]
        side_codes = [0, *(_SIDE_CODES.get(side, _NO_SIDE) for side in sides)]
        region_and_side = _SIDE_COUNT * self.merged_ids + np.where(self.merged_ids, side_codes, 0)
        _, first_in_group, group = np.unique(region_and_side, return_index=True, return_inverse=True)
        return first_in_group[group].astype(np.uint16)

    def _atlas_voter(self, scan_to_atlas: PositionField) -> Voter:
        """Make the atlas's own label image the one voter, with the same weight everywhere."""
        weights = Volume(np.ones(scan_to_atlas.grid.shape, np.float32), scan_to_atlas.grid)
        return Voter(self.numbers, scan_to_atlas.as_warp(), weights)

    def _animal_voters(self, brain: Brain, scan_to_atlas: PositionField) -> list[Voter]:
        """Register each of a built atlas's animals to a scan's brain."""
        pose = scan_to_atlas.split[0]

        def register(animal: tuple[Brain, Volume]) -> Voter:
            animal_brain, animal_numbers = animal
            return register_voter(animal_brain, animal_numbers, brain, pose)

        return list(parallel_map(register, self._animals))

    @cached_property
    def _animals(self) -> list[tuple[Brain, Volume]]:
        """The brain and the label numbers of each animal that the atlas was built from."""
        animals = []
        for index, name in enumerate(self._record["animals"], 1):
            image_path, labels_path = animal_paths(self.folder, index)
            image = open_image(image_path)
            labels = open_image(labels_path)
            brain = prepare_brain(image.volume(), name)
            animals.append((brain, Volume(label_indices(labels.values(None), self.ids), labels.grid)))
        return animals
