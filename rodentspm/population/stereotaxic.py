"""Tying a template to a species' bundled space (Nie et al. 2019, 2.5)."""

from dataclasses import replace

import numpy as np

from rodentspm.images.resampling import FWHM_PER_SIGMA, resample
from rodentspm.images.volume import Volume
from rodentspm.kernels.filters import gaussian
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import Quality, assess
from rodentspm.spaces.template_set import TemplateSet

METHODS = ("intensity", "grey")


def register_to_space(
    template: TemplateSet, space: TemplateSet, method: str = "intensity", pose: np.ndarray | None = None
) -> tuple[PositionField, Quality]:
    """Where each voxel of `space` lies in `template`, and how well they match.

    The method "grey" matches the template's grey matter to a pseudo image of the space's: its grey
    regions, smoothed by two voxels.
    """
    if method == "grey":
        template, space = (_as_grey_matter(one, 2 * one.sharp_tissues) for one in (template, space))
    moving = prepare_brain(template.image, template.frame.label, mask=template.mask.data)
    fixed = prepare_template(space)
    warp = estimate_warp(moving, fixed, pose=pose)
    return PositionField(warp.positions(space.image.grid), space.image.grid), assess(moving, fixed, warp)


def _as_grey_matter(template: TemplateSet, fwhm_voxels: float) -> TemplateSet:
    grey = resample(template.tissues["grey"], template.image.grid)
    return replace(
        template, image=Volume(gaussian(grey.data, fwhm_voxels / FWHM_PER_SIGMA), grey.grid), tissues={}
    )
