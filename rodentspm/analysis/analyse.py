"""The main job: from a table of scans to named clusters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rodentspm.analysis.design.study import read_study
from rodentspm.analysis.design.study_design import unmodelled_confounds
from rodentspm.analysis.estimate.fit import fit_study
from rodentspm.analysis.estimate.record import Plan
from rodentspm.analysis.preprocess.common_space import find_common_space
from rodentspm.analysis.preprocess.preprocessor import Preprocessor
from rodentspm.analysis.preprocess.section_study import stack_study
from rodentspm.analysis.results.findings import Analysis
from rodentspm.analysis.results.dropped_animals import set_aside
from rodentspm.analysis.results.write_results import finish_analysis
from rodentspm.analysis.results_folder import ANIMALS, ResultsFolder
from rodentspm.analysis.settings import Settings
from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import open_image
from rodentspm.spaces.atlas import chosen_regions
from rodentspm.spatial.inputs.scans import Scan, read_scans, require_distinct
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings, log


def check_design(
    table: PathLike | pd.DataFrame, compare: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Check the table and the scans' headers for `analyse`, and return its design matrix (scans, columns).

    Its `attrs` has the `groups`' sizes, the `contrasts`' weights by name, and `confounds`: a sentence for
    each column of the table that is not in the model but goes with one that is.
    """
    settings = Settings.from_options(options)
    study = read_study(table, compare, settings)
    if not (settings.normalised or (settings.by_tracer and settings.template is not None)):
        settings.open_template()
    if settings.mask is not None:
        open_image(settings.mask)
    design, model = study.design_table(), study.model
    design.attrs = {
        "groups": dict(Counter(model.groups)),
        "contrasts": {contrast.name: contrast.weights.tolist() for contrast in model.pooled},
        "confounds": unmodelled_confounds(
            study.table, model, list(filter(None, (settings.paired_by, settings.blocks)))
        ),
    }
    return design


def analyse(
    table: PathLike | pd.DataFrame,
    compare: Sequence[str] | None = None,
    *,
    out: PathLike,
    overwrite: bool = False,
    **options: Any,
) -> Analysis:
    """Find where groups of animals differ: normalise, smooth, scale, fit, infer and name.

    The steps are those of Nie et al. (2019, section 2.6); the statistics are SPM's.

    Parameters
    ----------
    table
        A CSV, TSV or xlsx file, a BIDS folder or a DataFrame, with a row per scan and a column `image` of
        paths, which start at the file's folder (for a DataFrame, at the working directory).
    compare
        A column and two of its groups, such as `("group", "treated", "control")`. A `formula` may take its
        place.
    out
        The results folder. The same call again resumes.
    overwrite
        Replace a finished analysis of other scans or settings in `out`.

    Other Parameters
    ----------------
    species, template, age, affine_only, voxel_size, scale
        As for `normalise`.
    direct : bool
        Register each scan straight to the bundled template, and not by way of the study's own.
    sections : dict
        The images are folders of sections, and these are the options of `reconstruct`: `pixel_size`,
        `spacing` and any others.
    reference_brain : str, then_mean : bool
        The scan, by its name, that serves as the study's template; and whether the mean on it then takes its
        place.
    warp : "diffeomorphic", "bspline" or "cosine"
        What follows the affine.
    fwhm_voxels : float
        Smoothing by so many of the scans' own voxels along each axis, in place of `fwhm`.
    relative_threshold : float
        Test only the voxels above this share of every scan's mean, such as 0.8.
    normalised : bool
        The scans already share one grid.
    atlas : str
        The atlas that names the clusters, and to whose space the scans go. Scans that are `normalised` and do
        not name their space are taken to lie in its.
    fwhm : float or three floats
        Smoothing in true mm. The default is three voxels.
    mask : path or image
        Where to test, in the results' space. The default is the template's brain.
    measure : "signal", "vbm", "jacobian" or "relative-jacobian"
        What is compared: the scans' values; modulated grey matter, with brain volume as a covariate;
        or the logarithm of local volume, as it is or relative to the whole brain's.
    correct_bias : bool
        Remove each scan's bias field first. That also removes any effect as wide as half the brain.
    scaling : "proportional", "unbiased", "ancova" or "none"
        Proportional, the default for "signal", gives every scan a mean of 50 in the brain; unbiased, in the
        voxels that show no effect. With "ancova" the mean is a covariate.
    formula : str
        The model, such as "genotype * age + sex". Numbers are slopes, unless written `C(age)`.
    contrasts : list of str
        Terms of the formula, or comparisons such as "ko > wt at age=old". By default, every term.
    covariates : list of str
        Columns to adjust for: numbers or categories.
    paired_by : str
        The column that names each scan's pair or, with a formula, its animal.
    variance : "unequal" or "equal"
        Between the groups. The default is unequal, as in SPM, but for paired tests and permutation.
    threshold : float
        The uncorrected p-value that forms clusters, 0.001 by default. For TFCE, the FWE: 0.05.
    extent : int
        The fewest voxels in a listed cluster, 0 by default.
    inference : "rft", "permutation" or "tfce"
        Random field theory; permutation of peaks and clusters; or of threshold-free cluster enhancement.
    permutations, seed : int
        The most relabellings, 5000 by default, and the seed from which they are drawn.
    cluster_measure : "size" or "mass"
        What permutation judges clusters by.
    blocks : str
        The column, such as of litters, that permutation and the region-wise models respect.
    regions, sides
        For the region-wise tests, as for `compare_regions`. "none" leaves them out.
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
    stopped = (folder.path / ANIMALS).exists() and not folder.finished
    with collected_warnings() as warnings:
        study = read_study(table, compare, settings)
        if settings.sections:
            study = replace(study, files=stack_study(study.files, study.names, settings, folder, overwrite))
        if not options.get("scaling") and all(
            read_metadata(file.image).get("quantitative") for file in study.files
        ):
            settings = replace(settings, scaling="none")
        scans = read_scans(
            study.files, folder.path / ANIMALS, study.names, positive=settings.scaling != "none"
        )
        require_distinct(
            [scan.digest for scan in scans], study.places, "hold the very same image: one is a copy"
        )
        leaders = read_scans(study.leaders, folder.path / ANIMALS, [file.stem for file in study.leaders])
        anatomy = leaders or scans
        anatomy[:] = map(Scan.with_lesion, anatomy, study.lesions)
        space, scans = find_common_space(scans, leaders, settings)
        if settings.regions not in ("divisions", "none"):
            if space.atlas is None:
                raise InputError("The space has no atlas to find the regions in. Leave out --regions.")
            chosen_regions(space.atlas, settings.regions)
        preprocessor = Preprocessor(space, settings, folder.path / ANIMALS, scans)
        plan = Plan(study, scans, space, settings, preprocessor.fwhm)
        if not overwrite:
            folder.require_free(plan.fingerprint(), plan.applied_settings())
        inputs = paths_among([table, settings.template, settings.mask, *(file.path for file in study.files)])
        protect_inputs(
            inputs, [*folder.results(), *(path for scan in scans for path in preprocessor.paths(scan))]
        )

        if stopped:
            log.info("An earlier run here did not finish. What it did is used again, where it still applies.")
        earlier = [scan["name"] for scan in folder.earlier().get("scans", ())]
        if settings.builds_template:
            preprocessor.build_template(scans)
        with fit_study(scans, study, space, preprocessor, settings, make_folder(out)) as fit:
            analysis = finish_analysis(folder, plan, fit, warnings)
    set_aside(folder.path / ANIMALS, earlier, study.names, inputs)
    return analysis
