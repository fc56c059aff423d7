"""Running a study's scans through preprocessing, masking and scaling into a fitted model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.analysis.design.study import Study
from rodentspm.analysis.preprocess.label_sums import LabelSums
from rodentspm.analysis.estimate.scan_values import ScanValues
from rodentspm.analysis.preprocess.common_space import CommonSpace
from rodentspm.analysis.preprocess.preprocessor import Preprocessor
from rodentspm.analysis.results_folder import ANIMALS
from rodentspm.analysis.settings import Settings
from rodentspm.images.volume import Volume
from rodentspm.registration.quality import Quality
from rodentspm.reporting.animals import save_check
from rodentspm.reporting.checks import plane_strip
from rodentspm.spatial.inputs.scans import Scan, most_voxels
from rodentspm.stats.design.factorial import with_covariate
from rodentspm.stats.design.matrix import Design, indicators
from rodentspm.stats.model import global_checks
from rodentspm.stats.model.glm import FittedModel, fit_model
from rodentspm.stats.model.scaling import GRAND_MEAN, global_voxels, means_inside, proportional_factors
from rodentspm.stats.model.scan_store import ScanStore
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.workers import parallel_map

_LEAST_ANALYSED = 0.85  # of the mask that was asked for
_LEAST_UNCHANGED = 0.5  # of the brain


@dataclass(frozen=True, eq=False)
class StudyFit:
    """The model, the values that it read and the scans' mean image; per scan, its factor, scores and mm3."""

    model: FittedModel
    scans: ScanValues
    mean: Volume
    factors: np.ndarray
    qualities: list[Quality | None]
    brain_volumes: list[float | None]
    globals_tests: list[str]
    label_sums: dict[str, np.ndarray] | None


@contextmanager
def fit_study(
    scans: list[Scan],
    study: Study,
    space: CommonSpace,
    preprocessor: Preprocessor,
    settings: Settings,
    folder: Path,
) -> Iterator[StudyFit]:
    """Preprocess the scans one at a time, scale them and fit the design.

    Their values last while this is open.
    """
    design, grid, names = study.model.design, space.grid, [scan.name for scan in scans]
    everywhere, scaled = np.ones(grid.shape, bool), settings.scaling != "none"
    # Globals come from the whole brain: taken inside a small mask, they would cancel the effect sought.
    reference = next(mask for mask in (space.brain, space.mask, everywhere) if mask is not None)
    wanted = reference if space.mask is None else space.mask
    unmasked, sums = reference is everywhere, space.atlas and LabelSums(space.atlas, grid)
    tissue, total = everywhere.copy(), np.zeros(grid.shape, np.float32)
    qualities, missing, volumes, summed = [], [], [], np.zeros(grid.shape)
    with ScanStore(grid, reference | wanted, folder) as store:
        jobs, largest = list(zip(scans, study.factors, strict=True)), most_voxels(scan.file for scan in scans)
        for scan, prepared in zip(
            scans,
            parallel_map(lambda job: preprocessor.run(*job), jobs, names, "Preparing", voxels=largest),
            strict=True,
        ):
            store.add(prepared.smoothed)
            shown = np.nan_to_num(prepared.sharp, posinf=0, neginf=0)
            total += shown / (np.abs(shown[reference]).mean() or 1)
            if unmasked and scaled:
                tissue &= global_voxels(prepared.smoothed)
            if sums:
                sums.add(prepared.measured, prepared.jacobian)
            if settings.normalised:
                picture = plane_strip(Volume(shown, grid), None if unmasked else Volume(reference, grid))
                save_check(folder / ANIMALS, scan.name, picture, None)
            summed += prepared.smoothed
            volumes.append(prepared.brain_volume)
            qualities.append(prepared.quality)
            missing.append(np.isnan(prepared.smoothed[wanted]).mean())

        usable, worst = store.usable() & tissue, int(np.argmax(missing))
        blame = f" {names[worst]} lacks the most, {missing[worst]:.0%}." if missing[worst] else ""
        if not ((usable & wanted).any() and (usable & reference).any()):
            raise InputError(f"No voxel of the mask has values in all scans that differ between them.{blame}")
        if unmasked:
            rule = (
                "are above an eighth of the mean in every scan"
                if scaled
                else "have values in all scans, and vary"
            )
            log.warning("No brain mask is known, so the voxels that %s are analysed. --mask sets one.", rule)
        elif (share := (usable & wanted).sum() / wanted.sum()) < _LEAST_ANALYSED:
            log.warning(
                "Only %.0f%% of the mask has values in every scan, and is analysed.%s", 100 * share, blame
            )

        mask = usable & wanted & (summed / len(scans) > preprocessor.floor)
        globals_, factors, tests = _scale(store, usable & reference, study, settings)
        if settings.relative_threshold:
            mask &= store.usable(floors=settings.relative_threshold * globals_)
            if not mask.any():
                raise InputError("No voxel is above the --relative-threshold in every scan. Lower it.")
        if None not in volumes:
            design = with_covariate(design, "brain volume", np.array(volumes))
        if settings.scaling == "ancova":
            design = with_covariate(design, "global", globals_ * factors, "nuisance")
        log.info("Fitting the model to %s voxels.", f"{mask.sum():,}")
        model = fit_model(store, design, mask, factors)
        values = ScanValues(
            names,
            study.model.groups,
            globals_,
            lambda: store.rows(mask, factors),
            settings.measure.endswith("jacobian"),
        )
        mean = Volume(total / len(scans), grid)
        yield StudyFit(
            model, values, mean, factors, qualities, volumes, tests, sums.table(factors) if sums else None
        )


@contextmanager
def fit_between(fit: StudyFit, study: Study, folder: Path) -> Iterator[tuple[FittedModel, ScanValues]]:
    """The model of each animal's mean over its scans."""
    assert study.model.between and study.model.units
    between, model, (members, animals) = study.model.between, fit.model, indicators(study.model.units)
    shares, design = members / members.sum(axis=0), between.design
    for name, column, role in zip(
        model.design.columns, model.design.matrix.T, model.design.roles, strict=True
    ):
        if name not in study.model.design.columns:
            design = with_covariate(design, name, column @ shares, role)
    with ScanStore(model.grid, model.mask, folder) as store:
        for own in shares.T:
            parts = [share * row for share, row in zip(own, fit.scans.rows(), strict=True) if share]
            store.add(model.unmask(np.sum(parts, axis=0)))
        values = ScanValues(
            list(map(str, animals)),
            between.groups,
            fit.scans.globals @ shares,
            lambda: store.rows(model.mask),
            fit.scans.logarithms,
        )
        yield fit_model(store, design, model.mask), values


def _scale(
    store: ScanStore, brain: np.ndarray, study: Study, settings: Settings
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The scans' globals, what each scan is multiplied by, and the globals' tests in words."""
    design, contrasts, globals_ = study.model.design, study.model.contrasts, means_inside(store, brain)
    scaling, blocks = settings.scaling, None if settings.paired_by else study.strata(settings)[0][1].blocks
    tests = global_checks.compare_globals(globals_, design, contrasts, blocks)
    if between := study.model.between:
        members = indicators(study.model.units or ())[0]
        tests += global_checks.compare_globals(
            globals_ @ members / members.sum(axis=0), between.design, between.contrasts
        )
    if scaling == "none":
        global_checks.warn_of_globals(tests, adjusted=False)
        return globals_, np.ones(len(globals_)), list(map(str, tests))
    factors = proportional_factors(globals_, study.names)
    unbiased, share = global_checks.unbiased_globals(
        store,
        brain,
        _without_blocks(design) if between else design,
        study.model.pooled if between else contrasts,
    )
    if scaling == "unbiased":
        log.info("The scale factors come from the %.0f%% of the brain that shows no effect.", 100 * share)
        if share < _LEAST_UNCHANGED:
            log.warning(
                "Only %.0f%% of the brain shows no effect, so the unbiased factor may have taken the "
                "changed part for the unchanged. Use a --reference region.",
                100 * share,
            )
        factors = proportional_factors(unbiased, study.names)
    else:
        global_checks.warn_of_globals(tests, adjusted=True)
        global_checks.warn_of_biased_globals(globals_, unbiased, design, contrasts, blocks)
        factors = np.full(len(globals_), GRAND_MEAN / globals_.mean()) if scaling == "ancova" else factors
    return globals_, factors, list(map(str, tests))


def _without_blocks(design: Design) -> Design:
    kept = np.not_equal(design.roles, "block")
    return Design(design.matrix[:, kept], tuple(np.array(design.columns)[kept]))
