"""The species, and the sizes from which defaults and size checks come."""

from dataclasses import dataclass, replace

import numpy as np

from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, unknown_name

# By days after birth, the brain's share of its adult volume. The first is from Lee et al. 2005, and the
# rest are rough.
_GROWTH = {0: 0.18, 7: 0.5, 14: 0.75, 28: 1.0}
_ADULT_MARGIN = 1.1  # a template must lie this factor inside the adults' range, since its animals vary


@dataclass(frozen=True)
class Species:
    """A species, with the range of its adults' brain volume (mm3) and of its analyses' voxel size (mm)."""

    name: str
    brain_volume: tuple[float, float]
    voxel_size: tuple[float, float]

    def analysis_voxel_size(self, scan_spacings: list[float]) -> float:
        """Choose an analysis's voxel size in mm: the scans' median `Grid.spacing`, kept within the range."""
        return round(float(np.clip(np.median(scan_spacings), *self.voxel_size)), 3)

    def at_age(self, days: float | None) -> "Species":
        """Return the species with the brain volumes of so many `days` after birth. None means an adult."""
        if days is None:
            return self
        if isinstance(days, str) or not 0 <= days < np.inf:
            raise InputError(f"{argument('age')} is a number of days after birth, 0 or more, not {days!r}.")
        share = float(np.interp(days, list(_GROWTH), list(_GROWTH.values())))
        low, high = self.brain_volume
        return replace(self, brain_volume=(low * share, high * share))

    def fitted_to_volume(self, volume: float) -> "Species":
        """Return the species with ranges that admit a template of `volume` mm3.

        For a usual adult's volume they are unchanged. Otherwise they are scaled to centre on that volume.
        """
        low, high = self.brain_volume
        if _ADULT_MARGIN * low <= volume <= high / _ADULT_MARGIN:
            return self
        share = float(volume / np.sqrt(low * high))
        fine, coarse = np.multiply(self.voxel_size, np.cbrt(share))
        return Species(self.name, (low * share, high * share), (fine, coarse))


# The mouse's range is wider than the 390 to 670 mm3 of public adult scans, since atrophy takes a fifth.
SPECIES = {
    "mouse": Species("mouse", brain_volume=(325, 760), voxel_size=(0.1, 0.2)),
    "rat": Species("rat", brain_volume=(1100, 2800), voxel_size=(0.2, 0.4)),
}


def find_species(name: str) -> Species:
    """Look a species up by name, in any letter case."""
    try:
        return SPECIES[name.strip().casefold()]
    except KeyError:
        raise unknown_name("species", name, SPECIES) from None
