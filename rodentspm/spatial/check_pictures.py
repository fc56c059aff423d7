"""The picture by which one scan's mask, tissues and registration are checked."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality
from rodentspm.reporting.animals import load_check, save_check
from rodentspm.reporting.checks import plane_strip, stacked
from rodentspm.reporting.templating import render_macro
from rodentspm.spatial.prefixes import Prefix


class NativeImages(NamedTuple):
    """A scan and what was found in it, before normalisation, in true mm.

    `tissues` numbers grey matter, white matter and CSF from 1, if the scan was segmented.
    """

    scan: Volume
    brain_mask: Volume
    tissues: Volume | None = None


def save_scan_check(
    folder: Path,
    name: str,
    quality: Quality,
    field: PositionField,
    warped: np.ndarray,
    template_mask: np.ndarray,
    *,
    native: NativeImages | None = None,
    facts: str = "",
) -> None:
    """Draw the check picture of the scan called `name`, and save it with its scores for the quality page.

    The picture shows the `warped` scan in the outline of `template_mask`, which both lie on the grid of the
    deformation's `field`. Above that it shows any `native` images, turned upright but not warped. `facts`
    are a few words to print beside the picture.
    """
    strips = {}
    if native:
        to_upright = np.linalg.inv(field.rigid(template_mask))
        scan = native.scan.moved(to_upright)
        strips["The scan, only turned, with its brain mask"] = plane_strip(
            scan, native.brain_mask.moved(to_upright)
        )
        if native.tissues:
            strips["Grey matter (orange), white matter and CSF (blue)"] = plane_strip(
                scan, native.tissues.moved(to_upright), painted=True
            )
    strips["Normalised, with the template's outline"] = plane_strip(
        Volume(warped, field.grid), Volume(template_mask, field.grid)
    )
    save_check(folder, name, stacked(strips), quality, facts)


def check_as_html(deformation_path: Path) -> str:
    """Return, as HTML for a notebook, the check picture and scores of the scan that has this y_ file."""
    name = deformation_path.stem.removeprefix(Prefix.DEFORMATION)
    return render_macro("animal", load_check(deformation_path.parent, name))
