"""The species, and the sizes from which defaults and size checks come."""

from dataclasses import dataclass

import numpy as np

from rodentspm.support.errors import unknown


@dataclass(frozen=True)
class Species:
    """The range of an adult's brain volume (mm3), and of the voxel size (mm) of its analyses."""

    name: str
    brain_volume: tuple[float, float]
    voxel_size: tuple[float, float]

    def analysis_voxel_size(self, scan_spacings: list[float]) -> float:
        """The side of a cube with the scans' median voxel volume, kept within the species' range."""
        return round(float(np.clip(np.median(scan_spacings), *self.voxel_size)), 3)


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
        raise unknown("species", name, SPECIES) from None
