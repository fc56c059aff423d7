"""The species, and the sizes from which defaults and size checks come."""

from dataclasses import dataclass, replace

import numpy as np

from rodentspm.support.errors import require_between, unknown_name

# Days after birth, and the share of the adult's volume. The first is from Lee et al. 2005; the rest are
# rough.
_GROWTH = {0: 0.18, 7: 0.5, 14: 0.75, 28: 1.0}


@dataclass(frozen=True)
class Species:
    """The range of an adult's brain volume (mm3), and of the voxel size (mm) of its analyses."""

    name: str
    brain_volume: tuple[float, float]
    voxel_size: tuple[float, float]

    def analysis_voxel_size(self, scan_spacings: list[float]) -> float:
        """The side of a cube with the scans' median voxel volume, kept within the species' range."""
        return round(float(np.clip(np.median(scan_spacings), *self.voxel_size)), 3)

    def at_age(self, days: float | None) -> "Species":
        """The same, with the brain volumes of so many days after birth. None is an adult."""
        if days is None:
            return self
        require_between("--age, in days after birth,", days, -0.01)
        share = float(np.interp(days, list(_GROWTH), list(_GROWTH.values())))
        return replace(self, brain_volume=(self.brain_volume[0] * share, self.brain_volume[1] * share))

    def admitting(self, volume: float) -> "Species":
        """The same, at the size of a template of `volume` mm3 if that is no usual adult's."""
        low, high = self.brain_volume
        if 1.1 * low <= volume <= high / 1.1:
            return self
        share = float(volume / np.sqrt(low * high))
        fine, coarse = np.multiply(self.voxel_size, np.cbrt(share))
        return Species(self.name, (low * share, high * share), (fine, coarse))


# The mouse's range is a little wider than the 390 to 670 mm3 of public adult scans.
SPECIES = {
    "mouse": Species("mouse", (360, 760), (0.1, 0.2)),
    "rat": Species("rat", (1100, 2800), (0.2, 0.4)),
}


def find_species(name: str) -> Species:
    """Look a species up by name, in any letter case."""
    try:
        return SPECIES[name.strip().casefold()]
    except KeyError:
        raise unknown_name("species", name, SPECIES) from None
