"""Registering a template to a species' bundled space (Nie et al. 2019, 2.5)."""

from dataclasses import replace

import numpy as np

from rodentspm.images.resampling import FWHM_PER_SIGMA, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.registration.absent_parts import name_absent_part, with_gaps_filled
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality, assess
from rodentspm.spaces.template_set import TemplateSet

METHODS = ("intensity", "grey")
_PSEUDO_IMAGE_FWHM = 2  # voxels: makes sharp grey regions look like a map that is averaged over animals


def register_to_space(
    template: TemplateSet, space: TemplateSet, method: str = "intensity", pose: np.ndarray | None = None
) -> tuple[PositionField, Quality]:
    """Find where each voxel of `space` lies in `template`, and score how well the two match.

    The method "intensity" matches their images. The method "grey" matches the template's grey matter to a
    pseudo image of the space: its grey regions, smoothed by two voxels. `pose` is the matrix from the space
    to the template, if that is roughly known.
    """
    if method == "grey":
        template = _as_grey_matter(template)
        space = _as_grey_matter(space)
    moving = prepare_brain(template.image, template.frame.label, mask=template.mask.data)
    fixed = prepare_template(space)
    warp = estimate_warp(moving, fixed, pose=pose)
    field = PositionField(warp.positions(space.image.grid), space.image.grid)
    moving = with_gaps_filled(moving, fixed, warp.matrix)
    quality = assess(moving, fixed, warp)
    return field, replace(quality, absent_part=name_absent_part(moving, field, space))


def _as_grey_matter(template: TemplateSet) -> TemplateSet:
    """Replace a template's image by its grey matter map, which is smoothed if it is one brain's."""
    grey = resample(template.tissues["grey"], template.image.grid)
    fwhm_voxels = _PSEUDO_IMAGE_FWHM if template.sharp_tissues else 0
    smoothed = gaussian(grey.data, fwhm_voxels / FWHM_PER_SIGMA)
    return replace(template, image=Volume(smoothed, grey.grid), tissues={})
