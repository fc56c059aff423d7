"""Checking that labels lie on the side that their names give, in an atlas or in each of several animals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rodentspm.images.grid import transform_points
from rodentspm.images.volume import Volume
from rodentspm.population.atlas_space import AtlasRegistration
from rodentspm.spaces.label_images import distinct_ids, sizes_and_centres
from rodentspm.spaces.regions import LEAST_LATERAL_OFFSET, Region, RegionTree
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, quoted
from rodentspm.support.notices import log

_SIGN_OF_X = {"left": -1, "right": 1}  # x runs from the animal's left to its right
_MIRROR_TOLERANCE = 0.15  # brain sizes: how far a structure's centre may lie from its partner's mirror image

_SWAPPED_AND_MENDED = "%s has its sides swapped in %s. The atlas takes them the other way round."
_SWAPPED = "%s has its sides swapped in %s. These steer no registration, but count in the probabilities."
_MISSING = "%s lacks %s. These steer no registration, and count as absent in the probabilities."


class WrongSides(NamedTuple):
    """The `regions` that lie opposite to their names, and whether they outnumber those that do not."""

    regions: list[Region]
    are_most: bool


def find_wrong_sides(registration: AtlasRegistration, labels: Volume, tree: RegionTree) -> WrongSides:
    """Find the regions of an atlas whose centres lie clearly on the side opposite to their names."""
    ids = distinct_ids(labels.data)
    regions = [tree.by_id[label] for label in ids[1:].tolist()]
    _, centres = sizes_and_centres(labels, ids)
    upright_x = transform_points(np.linalg.inv(registration.rigid_matrix), centres)[1:, 0]
    # Above 1, a region is clearly on its named side. Below -1, it is clearly on the other.
    agreement = _named_signs(regions) * upright_x / (LEAST_LATERAL_OFFSET * registration.brain_size)
    wrong = [regions[index] for index in np.flatnonzero(agreement < -1)]
    return WrongSides(wrong, are_most=len(wrong) > int(np.count_nonzero(agreement > 1)))


def with_checked_sides(
    registration: AtlasRegistration, labels: Volume, tree: RegionTree, *, by_midline: bool = False
) -> RegionTree:
    """Take the side from each region that lies opposite to its name, so that the midline decides it.

    With `by_midline`, every left or right region loses its side.
    """
    wrong = find_wrong_sides(registration, labels, tree).regions
    if wrong:
        log.warning(
            "%s lie on the side opposite to their names. The midline gives their sides.",
            quoted(region.name for region in wrong),
        )
    regions = []
    for region in tree.by_id.values():
        loses_side = region in wrong or (by_midline and region.side in _SIGN_OF_X)
        regions.append(region._replace(side="") if loses_side else region)
    return RegionTree(regions)


def check_animals_labels(
    centres: np.ndarray, regions: Sequence[Region], animal_names: Sequence[str], brain_size: float
) -> tuple[np.ndarray, np.ndarray]:
    """Report the structures that an animal lacks or has on the wrong side, and pair up swapped ones.

    Parameters
    ----------
    centres
        Each structure's centre (animals, structures, 3) in mm from the midline, or NaN where it is missing.
    regions
        The structures.
    animal_names
        For messages.
    brain_size
        In mm.

    Returns
    -------
    is_reliable
        For each structure, whether every animal has it on its proper side, once swapped pairs are changed
        back.
    true_structures
        For each animal and each of its labels, the index of the structure that the label really shows.
    """
    missing = np.isnan(centres[..., 0])
    on_wrong_side = _on_wrong_side(centres[..., 0], regions, brain_size)
    unchanged = np.arange(len(regions))
    true_structures = np.tile(unchanged, (len(animal_names), 1))
    for animal, name in enumerate(animal_names):
        for label, partner in _mirror_pairs(centres[animal], on_wrong_side[animal], brain_size):
            true_structures[animal, label] = partner
        mended = true_structures[animal] != unchanged
        on_wrong_side[animal] &= ~mended
        faults = {_SWAPPED_AND_MENDED: mended, _SWAPPED: on_wrong_side[animal], _MISSING: missing[animal]}
        for message, is_faulty in faults.items():
            if is_faulty.any():
                log.warning(message, name, _quoted_names(regions, is_faulty))
    return ~(missing | on_wrong_side).any(axis=0), true_structures


def _named_signs(regions: Sequence[Region]) -> np.ndarray:
    """Return -1 for each region that is named as left, 1 for right, and otherwise 0."""
    return np.array([_SIGN_OF_X.get(region.side, 0) for region in regions])


def _quoted_names(regions: Sequence[Region], is_chosen: np.ndarray) -> str:
    return quoted(region.name for region, chosen in zip(regions, is_chosen, strict=True) if chosen)


def _on_wrong_side(x: np.ndarray, regions: Sequence[Region], brain_size: float) -> np.ndarray:
    """Mark the centres `x` (animals, structures) that lie opposite to their names, or else to most animals.

    Refuses structures whose proper side cannot be told.
    """
    is_lateral = np.nanmin(np.abs(x), axis=0) > LEAST_LATERAL_OFFSET * brain_size
    named_signs = _named_signs(regions)
    votes = np.nansum(np.sign(x), axis=0)
    is_tied = is_lateral & (named_signs == 0) & (votes == 0)
    if is_tied.any():
        raise InputError(
            f"As many animals have {_quoted_names(regions, is_tied)} on the left as on the right: some have "
            f"their sides swapped. Correct them, or name the sides in a {argument('table')}."
        )
    proper_signs = np.where(named_signs, named_signs, np.sign(votes))
    on_wrong_side = is_lateral & (x * proper_signs < 0)
    if on_wrong_side.all(axis=0).sum() > is_lateral.sum() / 2:
        raise InputError(
            "In every animal the labels lie on the side opposite to their names. Correct the table, or the "
            "mirrored headers."
        )
    return on_wrong_side


def _mirror_pairs(centres: np.ndarray, on_wrong_side: np.ndarray, brain_size: float) -> list[tuple[int, int]]:
    """Pair up those of one animal's misplaced structures that are each other's mirror images.

    `centres` are (structures, 3). Each pair of indices is listed in both orders.
    """
    misplaced = np.flatnonzero(on_wrong_side)
    if not misplaced.size:
        return []
    mirrored = centres[misplaced] * (-1, 1, 1)
    distances = np.linalg.norm(mirrored[:, None] - centres[misplaced], axis=2)
    nearest = distances.argmin(axis=1)
    pairs = []
    for index, partner in enumerate(nearest):
        is_mutual = partner != index and nearest[partner] == index
        if is_mutual and distances[index, partner] < _MIRROR_TOLERANCE * brain_size:
            pairs.append((misplaced[index], misplaced[partner]))
    return pairs
