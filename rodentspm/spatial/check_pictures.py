"""The picture by which one scan's mask, tissues and registration are checked."""

from pathlib import Path

import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality
from rodentspm.reporting.animals import load_check, save_check
from rodentspm.reporting.checks import plane_strip, stacked
from rodentspm.reporting.templating import part


def save_scan_check(
    folder: Path,
    name: str,
    quality: Quality,
    field: PositionField,
    warped: np.ndarray,
    brain: np.ndarray,
    *,
    own: tuple[Volume, Volume] | None = None,
    tissues: Volume | None = None,
    facts: str = "",
) -> None:
    """`warped` and the template's `brain` lie on the field's grid.

    `own` is the scan and its mask, in true mm.

    `tissues` numbers grey matter, white matter and CSF from 1.
    """
    strips = {}
    if own:
        upright = np.linalg.inv(field.rigid(brain))
        strips["The scan, only turned, with its brain mask"] = plane_strip(
            *(one.moved(upright) for one in own)
        )
        if tissues:
            strips["Grey matter (orange), white matter and CSF (blue)"] = plane_strip(
                own[0].moved(upright), tissues.moved(upright), painted=True
            )
    strips["Normalised, with the template's outline"] = plane_strip(
        Volume(warped, field.grid), Volume(brain, field.grid)
    )
    save_check(folder, name, stacked(strips), quality, facts)


def check_as_html(deformation_path: Path) -> str:
    """For a notebook, the check of the scan whose y_ file this is."""
    return part("animal", load_check(deformation_path.parent, deformation_path.stem.removeprefix("y_")))
