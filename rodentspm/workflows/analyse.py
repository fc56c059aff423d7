"""The main job: from a table of scans to named clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import open_image
from rodentspm.reporting.report import ContrastSection, write_report
from rodentspm.reporting.summary import summarise
from rodentspm.stats.cautions import warn_of_lax_threshold, warn_of_weak_model
from rodentspm.stats.scaling import require_positive
from rodentspm.stats.table import ResultsTable, Threshold, tabulate
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings
from rodentspm.support.text_table import write_table
from rodentspm.workflows.common_space import find_common_space
from rodentspm.workflows.findings import ContrastResult, name_peaks, region_shares
from rodentspm.workflows.given_template import open_template
from rodentspm.workflows.modelling import StudyFit, fit_study
from rodentspm.workflows.preprocessing import Preprocessor
from rodentspm.workflows.record import Plan
from rodentspm.workflows.results_folder import ANIMALS, REPORT, ResultsFolder
from rodentspm.workflows.scans import Scan, require_distinct, survey
from rodentspm.workflows.settings import Settings
from rodentspm.workflows.stored_analysis import StoredAnalysis
from rodentspm.workflows.study import Study, read_study


@dataclass(frozen=True, eq=False)
class Analysis:
    """A finished analysis. Printing it gives the clusters under FDR 0.05, in words.

    Attributes
    ----------
    folder, report
        The results folder, and the HTML report in it.
    contrasts
        The results for A > B, then for B > A.
    warnings
        Everything that was assumed or doubted on the way.
    """

    folder: Path
    report: Path
    contrasts: list[ContrastResult]
    warnings: list[str]

    def __str__(self) -> str:
        parts = (summarise(result.name, result.table, result.regions) for result in self.contrasts)
        return "\n".join("\n  ".join([headline, *clusters]) for headline, clusters in parts)


def check_design(table: PathLike | pd.DataFrame, compare: Sequence[str], **options: Any) -> pd.DataFrame:
    """Check the table and the scans' headers for `analyse`, and return its design matrix (scans, columns)."""
    settings = Settings.from_options(options)
    study = read_study(table, compare, settings)
    if not (settings.normalised or (settings.by_tracer and settings.template is not None)):
        open_template(settings.species, settings.template, settings.scale)
    if settings.mask is not None:
        open_image(settings.mask)
    return study.design_table()


def analyse(
    table: PathLike | pd.DataFrame,
    compare: Sequence[str],
    *,
    out: PathLike,
    overwrite: bool = False,
    **options: Any,
) -> Analysis:
    """Find where two groups of animals differ: normalise, smooth, scale, fit, infer and name.

    The steps are those of Nie et al. (2019, section 2.6); the statistics are SPM's.

    Parameters
    ----------
    table
        A CSV, TSV or xlsx file, a BIDS folder or a DataFrame, with a row per scan and a column `image` of
        paths, which start at the file's folder (for a DataFrame, at the working directory).
    compare
        A column and two of its groups, such as `("group", "treated", "control")`.
    out
        The results folder. The same call again resumes.
    overwrite
        Replace a finished analysis of other scans or settings in `out`.

    Other Parameters
    ----------------
    species, template, affine_only, voxel_size, scale
        As for `normalise`.
    direct : bool
        Register each scan straight to the bundled template, and not by way of the study's own.
    normalised : bool
        The scans already share one grid.
    atlas : str
        The atlas in whose space such scans lie, if they do not say so themselves.
    fwhm : float or three floats
        Smoothing in true mm. The default is three voxels.
    mask : path or image
        Where to test, in the results' space. The default is the template's brain.
    measure : "signal", "vbm", "jacobian" or "relative-jacobian"
        What is compared: the scans' values; modulated grey matter, with brain volume as a covariate;
        or the logarithm of local volume, as it is or relative to the whole brain's.
    correct_bias : bool
        Remove each scan's bias field first. That also removes any effect as wide as half the brain.
    scaling : "proportional" or "none"
        Proportional, the default for "signal", gives every scan a mean of 50 in the brain.
    covariates : list of str
        Columns to adjust for: numbers or categories.
    paired_by : str
        The column that links each scan of one group to one of the other.
    variance : "unequal" or "equal"
        Between the groups. The default is unequal, as in SPM, unless the test is paired.
    threshold : float
        The uncorrected p-value that forms clusters, 0.001 by default.
    extent : int
        The fewest voxels in a listed cluster, 0 by default.
    inference : "rft"
        Random field theory.
    image_column : str
        The column of paths, if it is not `image`.
    only : dict
        Keep only the rows with these values, such as `{"sex": "F"}`.
    lesion : str
        The column of masks of what must not steer the registration. A sound animal's cell is empty.
    modality : "mri", "pet" or "spect"
        Without `mri`, PET and SPECT get a stiff warp to a tracer template: `template`, or their own average.
    mri : str
        The column of each animal's own anatomical scan, which then leads the normalisation.
    frames : str, window : (float, float)
        Average dynamic scans over these frames, such as "4-6", or between these minutes.
    suv : (str, str)
        The columns of dose and weight, with units in their headers or cells. Values become SUV (g/mL).
    activity_unit : str
        That of the scans' values, such as "kBq/mL", if no .json file beside them has it.
    delay, isotope : str
        The column of the time from the dose's measurement to that which the scan is corrected to; and
        the isotope, such as "F-18".
    glucose : str
        The column of blood glucose. SUV is multiplied by it, over 100 mg/dL.
    reference : str
        An atlas region, or a mask image, by whose mean each scan is divided.
    """
    settings, folder = Settings.from_options(options), ResultsFolder(Path(out))
    with collected_warnings() as warnings:
        study = read_study(table, compare, settings)
        if not options.get("scaling") and all(
            read_metadata(file.image).get("quantitative") for file in study.files
        ):
            settings = replace(settings, scaling="none")
        scans = _survey_scans(study, settings)
        leaders = [survey(file, file.stem, file.values()) for file in study.leaders]
        anatomy = leaders or scans
        anatomy[:] = map(Scan.with_lesion, anatomy, study.lesions)
        space, scans = find_common_space(scans, leaders, settings)
        preprocessor = Preprocessor(space, settings, folder.path / ANIMALS)
        plan = Plan(study, scans, space, settings, preprocessor.fwhm)
        if not overwrite:
            folder.require_free(plan.fingerprint())
        inputs = paths_among([table, settings.template, settings.mask, *(file.path for file in study.files)])
        protect_inputs(
            inputs, [*folder.results(), *(path for scan in scans for path in preprocessor.paths(scan))]
        )

        if settings.builds_template:
            preprocessor.build_template(scans)
        scaled = settings.scaling == "proportional"
        fit = fit_study(scans, study, space, preprocessor, scaled=scaled, folder=make_folder(out))
        threshold = Threshold(settings.threshold, extent=settings.extent)
        results = [tabulate(fit.model.test(contrast), threshold) for contrast in study.contrasts]
        warn_of_weak_model(fit.model)
        warn_of_lax_threshold(results[0])
    return _write_results(folder, plan, fit, results, warnings)


def _survey_scans(study: Study, settings: Settings) -> list[Scan]:
    scans = []
    for file, name in zip(study.files, study.names, strict=True):
        values = file.values()
        if settings.scaling == "proportional":
            require_positive(values, file.label)
        scans.append(survey(file, name, values))
    require_distinct([scan.digest for scan in scans], study.places, "hold the very same image: one is a copy")
    return scans


def _has_more_contrasts(folder: ResultsFolder, results: list[ResultsTable]) -> bool:
    return any(folder.path.glob(f"spm[TF]_{len(results) + 1:04}.nii"))


def _write_results(
    folder: ResultsFolder, plan: Plan, fit: StudyFit, results: list[ResultsTable], warnings: list[str]
) -> Analysis:
    space = plan.space
    folder.clear(keep_tables=folder.holds(plan.fingerprint()) and not _has_more_contrasts(folder, results))
    stored = StoredAnalysis.create(folder.path, plan.specification(fit), space.frame.scale)
    stored.set_model(fit.model, space.frame)
    maps = stored.maps
    maps.write("mean", fit.mean.data, "Mean of the scans, each divided by its own mean")
    contrasts, sections = [], []
    for number, result in enumerate(results, 1):
        stored.add_contrast(result.statistic)
        maps.write(f"clusters_{number:04}", result.labels, "Clusters, numbered as in the table")
        table, regions = name_peaks(result, space.atlas), region_shares(result, space.atlas)
        path = write_table(table, folder.path / f"table_{number:04}.tsv")
        if space.atlas:
            write_table(regions, folder.path / f"regions_{number:04}.tsv")
        contrasts.append(ContrastResult(result.statistic.contrast.name, table, path, regions))
        sections.append(ContrastSection(result, table, regions))
    record = plan.record(fit, results, warnings)
    # Scans that came normalised may be maps with no anatomy in them.
    anatomy = space.template.image if space.template and plan.settings.normalised else fit.mean
    report = write_report(
        folder.path / REPORT,
        record,
        sections,
        fit.pictures,
        mean=fit.mean,
        anatomy=anatomy,
        atlas=space.atlas,
    )
    stored.save()
    folder.finish(plan.fingerprint(), record)
    return Analysis(folder.path, report, contrasts, warnings)
