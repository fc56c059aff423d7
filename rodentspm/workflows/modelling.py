"""Running a study's scans through preprocessing, masking and scaling into a fitted model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.images.volume import Volume
from rodentspm.registration.quality import Quality
from rodentspm.reporting.checks import outlined_planes
from rodentspm.stats.factorial import with_covariate
from rodentspm.stats.glm import FittedModel, fit_model
from rodentspm.stats.scaling import global_voxels, means_inside, proportional_factors
from rodentspm.stats.scan_store import ScanStore
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log, with_progress
from rodentspm.workflows.common_space import CommonSpace
from rodentspm.workflows.preprocessing import Preprocessor
from rodentspm.workflows.scans import Scan
from rodentspm.workflows.study import Study

_LEAST_ANALYSED = 0.85  # of the mask that was asked for


@dataclass(frozen=True, eq=False)
class StudyFit:
    """The model, the scans' mean image and, per scan, its global, scores, volume (mm3) and picture."""

    model: FittedModel
    mean: Volume
    globals: np.ndarray
    qualities: list[Quality | None]
    brain_volumes: list[float | None]
    pictures: list[bytes]


def fit_study(
    scans: list[Scan],
    study: Study,
    space: CommonSpace,
    preprocessor: Preprocessor,
    *,
    scaled: bool,
    folder: Path,
) -> StudyFit:
    """Preprocess the scans one at a time and fit the study's design, after proportional scaling
    if `scaled`.
    """
    design, grid, names = study.design, space.grid, [scan.name for scan in scans]
    everywhere = np.ones(grid.shape, bool)
    # Globals come from the whole brain: taken inside a small mask, they would cancel the effect sought.
    reference = next(mask for mask in (space.brain, space.mask, everywhere) if mask is not None)
    wanted = reference if space.mask is None else space.mask
    unmasked = reference is everywhere
    tissue, total = everywhere.copy(), np.zeros(grid.shape, np.float32)
    qualities, pictures, missing, volumes, summed = [], [], [], [], np.zeros(grid.shape)
    with ScanStore(grid, reference | wanted, folder) as store:
        for scan, factor in zip(with_progress(scans, names, "Preparing"), study.factors, strict=True):
            prepared = preprocessor.run(scan, factor)
            store.add(prepared.smoothed)
            shown = np.nan_to_num(prepared.sharp, posinf=0, neginf=0)
            total += shown / (np.abs(shown[reference]).mean() or 1)
            if unmasked and scaled:
                tissue &= global_voxels(prepared.smoothed)
            summed += prepared.smoothed
            volumes.append(prepared.brain_volume)
            qualities.append(prepared.quality)
            pictures.append(outlined_planes(Volume(shown, grid), None if unmasked else reference))
            missing.append(np.isnan(prepared.smoothed[wanted]).mean())

        usable = store.usable() & tissue
        mask, worst = usable & wanted, int(np.argmax(missing))
        blame = f" {names[worst]} lacks the most, {missing[worst]:.0%}." if missing[worst] else ""
        if not (mask.any() and (usable & reference).any()):
            raise InputError(f"No voxel of the mask has values in all scans that differ between them.{blame}")
        if unmasked:
            rule = (
                "are above an eighth of the mean in every scan"
                if scaled
                else "have values in all scans, and vary"
            )
            log.warning("No brain mask is known, so the voxels that %s are analysed. --mask sets one.", rule)
        elif (share := mask.sum() / wanted.sum()) < _LEAST_ANALYSED:
            log.warning(
                "Only %.0f%% of the mask has values in every scan, and is analysed.%s", 100 * share, blame
            )

        mask &= summed / len(scans) > preprocessor.floor
        if None not in volumes:
            design = with_covariate(design, "brain volume", np.array(volumes))
        log.info("Fitting the model to %s voxels.", f"{mask.sum():,}")
        globals_ = means_inside(store, usable & reference)
        factors = proportional_factors(globals_, names) if scaled else None
        model = fit_model(store, design, mask, factors)
    return StudyFit(model, Volume(total / len(scans), grid), globals_, qualities, volumes, pictures)
