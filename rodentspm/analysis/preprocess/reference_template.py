"""A template from one chosen animal, as in Ribes 2010, or from the mean on it, as in Nguyen 2004."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from rodentspm.analysis.preprocess.scaled_mean import ScaledMean
from rodentspm.analysis.settings import Settings
from rodentspm.images.resampling import blur_to, sample_at
from rodentspm.images.smoothing import DEFAULT_FWHM_VOXELS, smooth
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.brain_registration import BrainRegistration, prepare_template
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.quality import report_quality
from rodentspm.registration.rigid import rigid_part
from rodentspm.registration.warp import Warp
from rodentspm.reporting.checks import PAGE_WIDTH, as_bytes, plane_strip, stacked
from rodentspm.spaces.set_folder import load_set_folder, save_set_folder
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.inputs.scans import Scan, map_scans
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.files import make_folder, write_bytes
from rodentspm.support.version import METHODS_REVISION
from rodentspm.template_tools.study_template import (
    STAGES_PICTURE,
    route_to_space,
    set_checkpoint,
    template_fingerprint,
)

_BEYOND_THE_CUT = 0.1  # brain sizes of padding at each end of a stack, for the animals that reach further
_NOISE_LEVEL = 0.1  # of the 99th percentile; what is darker does not count towards the tissue's median
_TISSUE_LEVEL = 0.2  # of the tissue's median; low, so that white matter stays in the mask


def reference_template(
    scans: Sequence[Scan], space: TemplateSet, scale: float, settings: Settings, folder: Path
) -> TemplateSet:
    """Return `space`, reached by way of the smoothed reference brain or of the scans' mean on that brain."""
    reference = _find_reference(scans, str(settings.reference_brain))
    fingerprint = template_fingerprint(
        scans, METHODS_REVISION, space.frame.key, scale, reference.digest, settings.warp, settings.then_mean
    )

    def build() -> TemplateSet:
        upright = _upright_volume(reference, space, scale)
        template = _as_template(upright, space)
        after_affine, after_warp = _means_on_reference(scans, upright, template, scale, settings.warp)
        if settings.then_mean:
            template = _as_template(after_warp, space)
        tied, quality = route_to_space(template, space)
        report_quality(quality, "the reference brain to the atlas")
        strips = {
            "The group's mean after the affine": plane_strip(after_affine, width=PAGE_WIDTH),
            f"After the {settings.warp} warp": plane_strip(after_warp, width=PAGE_WIDTH),
        }
        write_bytes(make_folder(folder) / STAGES_PICTURE, as_bytes(stacked(strips)))
        save_set_folder(
            folder, tied, {"fingerprint": fingerprint, "changes": {}, "to_atlas": asdict(quality)}
        )
        return load_set_folder(folder)

    return set_checkpoint(folder, fingerprint).resume(load=lambda: load_set_folder(folder), work=build)


def _find_reference(scans: Sequence[Scan], name: str) -> Scan:
    by_name = {scan.name: scan for scan in scans}
    if name not in by_name:
        raise unknown_name("scan", name, by_name, "the study")
    if any(scan.head or scan.anatomical_reference for scan in scans):
        raise InputError(
            f"{argument('reference_brain')} is for sections and extracted brains. For heads, give that scan "
            f"as {argument('template')}."
        )
    return by_name[name]


def _upright_volume(reference: Scan, space: TemplateSet, scale: float) -> Volume:
    """Return the reference brain near bregma, where a template set must lie. It is only turned and moved."""
    brain = prepare_brain(reference.file.volume(scale), reference.file.label)
    if reference.is_section_stack:
        pose = np.eye(4)
    else:
        pose = rigid_part(estimate_warp(brain, prepare_template(space), affine_only=True).matrix)
    volume = reference.file.volume(scale).without_blank_faces()
    grid = replace(volume.grid, affine=np.linalg.inv(pose) @ volume.grid.affine)
    values = np.nan_to_num(volume.data)
    if not reference.is_section_stack:
        return Volume(values, grid)

    # NaN beyond a stack's cut ends says that more brain lies there.
    planes = round(_BEYOND_THE_CUT * brain.size / grid.voxel_size[1]) + 1
    values = np.pad(values, ((0, 0), (planes, planes), (0, 0)), constant_values=np.nan)
    first_voxel = np.array([0, -planes, 0])
    last_voxel = np.add(grid.shape, (-1, planes - 1, -1))
    return Volume(values, grid.box(first_voxel, last_voxel))


def _means_on_reference(
    scans: Sequence[Scan], reference: Volume, template: TemplateSet, scale: float, warp_model: str
) -> list[Volume]:
    """Register each scan to the reference, and return their mean after the affine and after the warp."""
    grid = reference.grid
    registration = BrainRegistration(template, grid, warp=warp_model)

    def resample_at_both_stages(scan: Scan) -> list[np.ndarray]:
        volume, lesion = scan.fill_lesion(scan.file.volume(scale))
        brain = prepare_brain(volume, scan.file.label, lesion=lesion, stack=scan.is_section_stack)
        warp = registration.estimate(brain, np.eye(4) if scan.is_section_stack else None)
        blurred = blur_to(volume, grid.spacing)
        stages = (Warp.from_affine(warp.matrix, grid), warp)
        return [sample_at(blurred, stage.positions(grid), fill=np.nan) for stage in stages]

    means = (ScaledMean(template.mask.data), ScaledMean(template.mask.data))
    for stages in map_scans(resample_at_both_stages, scans, "To the reference"):
        for mean, values in zip(means, stages, strict=True):
            mean.add(values)
    beyond_the_cut = np.isnan(reference.data)
    return [Volume(np.where(beyond_the_cut, np.float32(np.nan), mean.values()), grid) for mean in means]


def _as_template(volume: Volume, space: TemplateSet) -> TemplateSet:
    """Make a template set of one volume, smoothed so that its own details do not steer the warps."""
    values = volume.data
    tissue_median = np.median(values[values > _NOISE_LEVEL * np.nanpercentile(values, 99)])
    return replace(
        space,
        frame=Frame(None, "the reference brain"),
        # The grid's ends are background and no cut. Stored registrations were made to this very image.
        image=smooth(volume, DEFAULT_FWHM_VOXELS * volume.grid.voxel_size, keep_end_slices=False),
        mask=Volume(values > _TISSUE_LEVEL * tissue_median, volume.grid),
        tissues={},
        own_average=True,
        own_grid=True,
        caution=None,
        sharp_tissues=False,
    )
