"""Aligning scans that show little anatomy, such as PET: by the animal's own MRI, or to a tracer template."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from rodentspm.images.grid import Grid, transform_field
from rodentspm.images.resampling import blur_to, resample, sample_at
from rodentspm.images.volume import Volume
from rodentspm.population.average import MOST_ROUNDS, SETTLED, relative_change
from rodentspm.registration.brain import Brain, prepare_brain
from rodentspm.registration.coregister import coregister_brains
from rodentspm.registration.deformation import Deformation, field_of
from rodentspm.registration.field import PositionField
from rodentspm.registration.models.low_detail import estimate_stiff_warp
from rodentspm.registration.warp import Warp
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.inputs.scans import Scan, map_scans
from rodentspm.spatial.scan_registration import RegisteredScan, ScanRegistration
from rodentspm.support.notices import log
from rodentspm.support.resume import cached_arrays

_COSINES, _STIFFNESS = (3, 4, 3), 10.0
_SURROUND = 0.15  # brain sizes: beyond this, glands and the pose of the neck would steer the fit


class ViaAnatomy(ScanRegistration):
    """Registers each scan rigidly to its `anatomical_reference`, and takes that one's way to the template."""

    def align(self, scan: Scan, channels: Sequence[Volume], **_: object) -> RegisteredScan:
        assert scan.anatomical_reference
        leader, volume = scan.anatomical_reference.scan, channels[0]
        anatomy = leader.file.volume(scan.anatomical_reference.scale)
        led = ScanRegistration.align(self, leader, [anatomy])
        field = field_of(led.deformation)
        if not volume.grid.matches(anatomy.grid):  # one grid means one acquisition
            labels = scan.file.label, leader.file.label
            matrix = coregister_brains(
                prepare_brain(volume, labels[0]), prepare_brain(anatomy, labels[1]), labels
            ).matrix
            field = PositionField(transform_field(matrix, field.positions), field.grid)
        frame = scan.file.frame(volume.data, scan.anatomical_reference.own_scale)
        return RegisteredScan(
            Deformation(field, frame, self.brain_registration.template.frame), led.quality, None
        )


class TracerRegistration(ScanRegistration):
    """Fits an affine and a stiff warp to a template of the same tracer, on the brain and what
    lies close to it.
    """

    def align(self, scan: Scan, channels: Sequence[Volume], **_: object) -> RegisteredScan:
        moving, frame = (
            prepare_brain(channels[0], scan.file.label),
            scan.file.frame(channels[0].data, self.scale),
        )
        warp = _fit(
            scan, moving, self._fixed, self.brain_registration.template, self.brain_registration.affine_only
        )
        deformation, quality = self.brain_registration.accept(moving, warp, frame)
        return RegisteredScan(
            deformation, replace(quality, border=scan.head.edge_contrast if scan.head else None), None
        )

    def extracts(self, scan: Scan) -> bool:
        return False

    @cached_property
    def _fixed(self) -> Brain:
        return _near_brain(self.brain_registration.template)


def _near_brain(template: TemplateSet) -> Brain:
    brain = prepare_brain(template.image, template.frame.label, mask=template.mask.data)
    near = ndimage.distance_transform_edt(~brain.mask, brain.grid.voxel_size) < _SURROUND * brain.size
    return replace(brain, scanned=brain.scanned & near)


def _fit(scan: Scan, moving: Brain, fixed: Brain, template: TemplateSet, affine_only: bool) -> Warp:
    labels, pose = (scan.file.label, template.frame.label), scan.head.matrix if scan.head else None
    counts = (1, 1, 1) if affine_only else _COSINES
    return estimate_stiff_warp(
        moving, fixed, labels, fixed.grid, counts, regularisation=_STIFFNESS, pose=pose
    )


def _affine(scan: Scan, scale: float, fixed: Brain, template: TemplateSet) -> np.ndarray:
    def fit() -> dict[str, np.ndarray]:
        return {
            "matrix": _fit(
                scan, prepare_brain(scan.file.volume(scale), scan.file.label), fixed, template, True
            ).matrix
        }

    return cached_arrays(scan.work, "affine", [scan.digest, scale, template.content()], fit)["matrix"]


def tracer_template(scans: Sequence[Scan], space: TemplateSet, scale: float) -> TemplateSet:
    """The scans' own average in a bundled space, where the outline found in each scan has placed it."""
    grid = Grid.covering(
        space.tissues["soft"].grid.corners(), space.species.voxel_size[1] if space.species else 0.2
    )
    template = replace(
        space, image=resample(space.image, grid), mask=Volume(space.mask_on(grid), grid), tissues={}
    )
    scans, inside = sorted(scans, key=lambda scan: scan.digest), template.mask.data
    found = [scan.head.matrix for scan in scans if scan.head]
    matrices = found
    for number in range(MOST_ROUNDS):
        total, count = np.zeros((2, *grid.shape), np.float32)
        for scan, matrix in zip(scans, matrices, strict=True):
            values = sample_at(
                blur_to(scan.file.volume(scale), grid.spacing), grid.positions(matrix), fill=np.nan
            )
            total += np.nan_to_num(values / np.nanmean(values[inside]))
            count += np.isfinite(values)
        old, template = template.image.data, replace(template, image=Volume(total / count.clip(1), grid))
        if number and (change := relative_change(template.image.data, old, inside)) < SETTLED:
            log.info("The last round changed the tracer template by %.1f%%.", 100 * change)
            break
        fit = partial(_affine, scale=scale, fixed=_near_brain(template), template=template)
        matrices = list(map_scans(fit, scans, "Tracer template"))
        # On average the scans stay where their outlines put them, so that the template cannot drift.
        drift = np.mean(
            [np.linalg.solve(start, matrix) for start, matrix in zip(found, matrices, strict=True)], axis=0
        )
        matrices = [matrix @ np.linalg.inv(drift) for matrix in matrices]
    return template
