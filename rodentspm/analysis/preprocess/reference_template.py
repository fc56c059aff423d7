"""A template from one chosen animal, as in Ribes 2010, or from the mean on it, as in Nguyen 2004."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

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
from rodentspm.reporting.checks import as_bytes, plane_strip, stacked
from rodentspm.spaces.set_folder import load_set_folder, read_set_record, save_set_folder
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.inputs.scans import Scan, map_scans
from rodentspm.support.errors import InputError, unknown_name
from rodentspm.support.files import make_folder, write_bytes
from rodentspm.template_tools.study_template import STAGES, template_fingerprint, tie_to_space


def reference_template(
    scans: Sequence[Scan], space: TemplateSet, scale: float, settings: Settings, folder: Path
) -> TemplateSet:
    """`space`, reached by way of the smoothed reference brain, or of the scans' mean on that."""
    by_name = {scan.name: scan for scan in scans}
    if settings.reference_brain not in by_name:
        raise unknown_name("scan", str(settings.reference_brain), by_name, "the study")
    if any(scan.head or scan.anatomical_reference for scan in scans):
        raise InputError(
            "--reference-brain is for sections and extracted brains. For heads, give that scan as --template."
        )
    chosen = by_name[settings.reference_brain]
    fingerprint = template_fingerprint(
        scans, space.frame.key, scale, chosen.digest, settings.warp, settings.then_mean
    )
    if read_set_record(folder).get("fingerprint") == fingerprint:
        return load_set_folder(folder)
    # Only turned, so that it lies near bregma as a set must.
    brain = prepare_brain(chosen.file.volume(scale), chosen.file.label)
    matrix = (
        np.eye(4)
        if chosen.is_section_stack
        else rigid_part(estimate_warp(brain, prepare_template(space), affine_only=True).matrix)
    )
    first = chosen.file.volume(scale).without_blank_faces()
    first = Volume(
        np.nan_to_num(first.data), replace(first.grid, affine=np.linalg.inv(matrix) @ first.grid.affine)
    )
    if chosen.is_section_stack:  # NaN beyond its cut ends says that more brain lies there
        count = round(0.1 * brain.size / first.grid.voxel_size[1]) + 1
        values = np.pad(first.data, ((0, 0), (count, count), (0, 0)), constant_values=np.nan)
        first = Volume(
            values, first.grid.box(np.array([0, -count, 0]), np.add(first.grid.shape, (-1, count - 1, -1)))
        )
    own, grid = _as_template(first, space), first.grid
    brain_registration, sums = (
        BrainRegistration(own, grid, warp=settings.warp),
        np.zeros((2, 2, *grid.shape), np.float32),
    )

    def stages(scan: Scan) -> list[np.ndarray]:
        volume, lesion = scan.fill_lesion(scan.file.volume(scale))
        warp = brain_registration.estimate(
            prepare_brain(volume, scan.file.label, lesion=lesion, stack=scan.is_section_stack),
            np.eye(4) if scan.is_section_stack else None,
        )
        return [
            sample_at(blur_to(volume, grid.spacing), stage.positions(grid), fill=np.nan)
            for stage in (Warp.from_affine(warp.matrix, grid), warp)
        ]

    for placed in map_scans(stages, scans, "To the reference"):
        for (total, count), values in zip(sums, placed, strict=True):
            total += np.nan_to_num(values / np.nanmean(values[own.mask.data]))
            count += np.isfinite(values)
    means = [
        Volume(np.where(np.isnan(first.data), np.float32(np.nan), total / count.clip(1)), grid)
        for total, count in sums
    ]
    captions = ("The group's mean after the affine", f"After the {settings.warp} warp")
    strips = {caption: plane_strip(mean, width=1240) for caption, mean in zip(captions, means, strict=True)}
    tied, quality = tie_to_space(_as_template(means[1], space) if settings.then_mean else own, space)
    report_quality(quality, "the reference brain to the atlas")
    write_bytes(make_folder(folder) / STAGES, as_bytes(stacked(strips)))
    save_set_folder(folder, tied, {"fingerprint": fingerprint, "changes": {}, "to_atlas": asdict(quality)})
    return load_set_folder(folder)


def _as_template(volume: Volume, space: TemplateSet) -> TemplateSet:
    image = smooth(volume, DEFAULT_FWHM_VOXELS * volume.grid.voxel_size)
    mask = Volume(
        volume.data > 0.2 * np.median(volume.data[volume.data > 0.1 * np.nanpercentile(volume.data, 99)]),
        volume.grid,
    )
    frame = Frame(None, "the reference brain")
    return replace(
        space,
        frame=frame,
        image=image,
        mask=mask,
        tissues={},
        own_average=True,
        own_grid=True,
        caution=None,
        sharp_tissues=False,
    )
