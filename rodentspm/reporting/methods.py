"""The methods paragraph: what was actually done, in words for a paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rodentspm.reporting.finding import SIGNIFICANT_Q, Finding
from rodentspm.stats.model.glm import FittedModel

_SOURCES = {
    "Ashburner and Friston 2005": "Unified segmentation. NeuroImage 26:839.",
    "Avants et al. 2008": (
        "Symmetric diffeomorphic image registration with cross-correlation. Medical Image Analysis 12:26."
    ),
    "Benjamini and Hochberg 1995": (
        "Controlling the false discovery rate. Journal of the Royal Statistical Society B 57:289."
    ),
    "Chumbley and Friston 2009": "False discovery rate revisited. NeuroImage 44:62.",
    "Friston et al. 1995": (
        "Statistical parametric maps in functional imaging: a general linear approach. Human Brain Mapping "
        "2:189."
    ),
    "Friston et al. 2002": (
        "Classical and Bayesian inference in neuroimaging: applications. NeuroImage 16:484."
    ),
    "Nichols and Holmes 2002": (
        "Nonparametric permutation tests for functional neuroimaging. Human Brain Mapping 15:1."
    ),
    "Smith and Nichols 2009": "Threshold-free cluster enhancement. NeuroImage 44:83.",
    "Wang et al. 2020": "The Allen Mouse Brain Common Coordinate Framework. Cell 181:936.",
    "Winkler et al. 2014": "Permutation inference for the general linear model. NeuroImage 92:381.",
    "Worsley et al. 1996": (
        "A unified statistical approach for determining significant signals in images of cerebral "
        "activation. Human Brain Mapping 4:58."
    ),
}
_MEASURES = {
    "vbm": "Grey matter was segmented (Ashburner and Friston 2005), warped and modulated by the Jacobian.",
    "jacobian": "The logarithm of the warp's Jacobian was analysed.",
    "relative-jacobian": "The logarithm of the warp's Jacobian, relative to the whole brain's, was analysed.",
}
_SCALINGS = {
    "proportional": "Each scan was scaled to a mean of 50 in the brain.",
    "unbiased": (
        "Each scan was scaled to a mean of 50 in the voxels that showed no effect (p > 0.05), which were "
        "found by iteration."
    ),
    "ancova": "Each scan's mean in the brain was a covariate.",
    "none": "The scans were not scaled.",
}


def describe_methods(
    settings: dict[str, Any],
    model: FittedModel,
    groups: Sequence[str],
    findings: Sequence[Finding],
    versions: dict[str, str],
    regional: str = "",
) -> tuple[str, list[str]]:
    """The paragraph and its references. `settings` are those of `analyse` as applied, or a few for a batch.

    `regional` names the models of any region-wise tests.
    """
    sentences = [
        f"{_subjects(settings, groups)} were analysed with rodentspm {versions['rodentspm']} (Python "
        f"{versions['python']}, NumPy {versions['numpy']}, SciPy {versions['scipy']}).",
        *(_preparation(settings) if "measure" in settings else []),
        _model(settings, model, weighted=not all(one.result.permuted for one in findings)),
        *_inference(findings),
    ]
    if settings.get("atlas"):
        source = " (Wang et al. 2020), in approximate stereotaxic coordinates" * (
            settings["atlas"] == "allen-mouse"
        )
        sentences.append(f"Regions were named from the atlas {settings['atlas']}{source}.")
    if regional:
        sentences.append(
            f"Regions were tested two-sided ({regional}), with the FDR controlled over them (Benjamini and "
            "Hochberg 1995)."
        )
    text = " ".join(sentences)
    return text, [f"{key}. {title}" for key, title in _SOURCES.items() if key in text]


def _subjects(settings: dict[str, Any], groups: Sequence[str]) -> str:
    if settings.get("on_means"):
        return f"The means over each animal's scans, for {len(groups)} animals{_counts(groups)},"
    animals = settings.get("animals", len(groups))
    return f"{len(groups)} scans{_counts(groups)}" + f" of {animals} animals" * (animals < len(groups))


def _counts(groups: Sequence[str]) -> str:
    counts = {group: list(groups).count(group) for group in groups}
    return f" ({'; '.join(f'{group}, n = {count}' for group, count in counts.items())})" * (
        1 < len(counts) <= 12
    )


def _lengths(values: Any) -> str:
    return " x ".join(
        dict.fromkeys([f"{values[0]:.3g}"]) if np.ptp(values) < 1e-4 else (f"{value:.3g}" for value in values)
    )


def _preparation(settings: dict[str, Any]) -> list[str]:
    sentences = []
    if settings["frames"] or settings["window"]:
        span = (
            f"frames {settings['frames']}"
            if settings["frames"]
            else "{:g} to {:g} minutes".format(*settings["window"])
        )
        sentences.append(f"Dynamic scans were averaged over {span}.")
    if own := settings["sections"]:
        extras = " Exposure was evened out between sections." * (
            "even_exposure" in own
        ) + " Each section's distortion was corrected." * ("unwarp" in own)
        placing = (
            "each registered to its blockface photograph;"
            if settings.get("photographs")
            else "stacked rigidly; drift was removed by the brain's symmetry and the template, and"
        )
        sentences.append(
            f"Coronal sections ({own['pixel_size']:g} mm pixels, {own['spacing']:g} mm apart) were cleaned, "
            f"calibrated where there were standards, and {placing} lost parts were interpolated.{extras}"
        )
    if settings["normalised"]:
        sentences.append("They had been brought to one grid beforehand.")
    else:
        tracer = settings["modality"] != "mri" and not settings["mri"]
        kinds = {"diffeomorphic": "diffeomorphic", "bspline": "B-spline", "cosine": "cosine-basis"}
        warp = "a 12-parameter affine" + f" and a {kinds['cosine' if tracer else settings['warp']]} warp" * (
            not settings["affine_only"]
        )
        way = "the average of the study"
        if settings["reference_brain"]:
            way = (
                "the smoothed mean on " * settings["then_mean"]
                + f"the smoothed reference brain {settings['reference_brain']}"
            )
        target = (
            f"the template {settings['template']}"
            if settings["template"]
            else f"the {settings['space'].partition('#')[0]} template"
        )
        subject = (
            "Each scan was coregistered to the animal's own MRI, which was"
            if settings["mri"]
            else "Each scan was"
        )
        sentences.append(
            f"{subject} registered to {target}{f', by way of {way},' * settings['study_template']} with "
            f"{warp}, driven by local correlation (Avants et al. "
            f"2008){', with lesions masked' * bool(settings['lesion'])}; scans were resampled once, at "
            f"{_lengths(settings['voxel_size'])} mm."
        )
        if settings.get("heads"):
            sentences.append("Brains were extracted by unified segmentation (Ashburner and Friston 2005).")
    sentences += ["Bias fields were removed (Ashburner and Friston 2005)."] * settings["correct_bias"]
    sentences += [_MEASURES[settings["measure"]]] if settings["measure"] in _MEASURES else []
    smoothing = f"Images were smoothed by {_lengths(settings['fwhm'])} mm (FWHM)."
    sentences.append(smoothing if any(settings["fwhm"]) else "No smoothing was added.")
    if share := settings["relative_threshold"]:
        sentences.append(f"Voxels under {share:.0%} of any scan's mean were left out.")
    if settings["suv"]:
        corrected = " and ".join(
            ["decay"] * bool(settings["delay"]) + ["blood glucose"] * bool(settings["glucose"])
        )
        return [
            *sentences,
            f"Values were converted to SUV{f', corrected for {corrected}' * bool(corrected)}.",
        ]
    if settings["reference"]:
        return [*sentences, f"Each scan was divided by its mean in {settings['reference']}."]
    return [*sentences, _SCALINGS[settings["scaling"]]]


def _model(settings: dict[str, Any], model: FittedModel, *, weighted: bool) -> str:
    design = model.design
    columns = [name for name, role in zip(design.columns, design.roles, strict=False) if role != "block"]
    terms = (
        f"the formula {settings['formula']} and the columns " if settings.get("formula") else "the columns "
    )
    blocks = len(design.columns) - len(columns)
    others = (
        ", and a constant," if blocks == 1 else f", and {blocks} more for pairs or animals," * bool(blocks)
    )
    errors = (
        " Unequal variance or dependence was estimated by restricted maximum likelihood (Friston et al. "
        "2002)."
    )
    return (
        "A general linear model (Friston et al. 1995) with "
        f"{terms}{'; '.join(columns[:20])}{'; and others' * (len(columns) > 20)}"
        f"{others} was fitted at each of {model.mask.sum():,} voxels ({design.error_df} error degrees of "
        "freedom). The residuals' smoothness was "
        f"{_lengths((model.smoothness.fwhm * model.grid.voxel_size).round(2))} mm, or "
        f"{model.smoothness.resels[3]:.1f} resels." + errors * (weighted and bool(design.components))
    )


def _inference(findings: Sequence[Finding]) -> list[str]:
    tests: dict[str, dict[str, None]] = {}
    for finding in findings:
        tests.setdefault(_rule(finding), {})[
            ("one-sided t tests" if finding.symbol == "t" else "F tests") + finding.scope
        ] = None
    return [f"{(subject := ' and '.join(own))[0].upper()}{subject[1:]} {rule}" for rule, own in tests.items()]


def _rule(finding: Finding) -> str:
    result, threshold = finding.result, finding.result.threshold
    extent = f", with at least {threshold.extent:g} voxels" * bool(threshold.extent)
    source = "random field theory (Worsley et al. 1996)"
    if result.permuted:
        source = (
            "permutation with equal variances (Nichols and Holmes 2002; Winkler et al. 2014), using "
            f"{result.permuted.scheme.partition(';')[0]}"
        )
    rule = {
        "uncorrected": f"p < {threshold.value:g}, uncorrected",
        "statistic": f"{finding.symbol} > {threshold.value:g}",
        "fwe": f"a family-wise error of {threshold.value:g} over voxels",
        "fdr": f"an FDR of {threshold.value:g} over voxels (Benjamini and Hochberg 1995)",
        "tfce": (
            f"a family-wise error of {threshold.value:g} after threshold-free cluster enhancement (Smith "
            "and Nichols 2009; E = 0.5, H = 2)"
        ),
    }[threshold.kind]
    measure = result.permuted.cluster_measure if result.permuted else "size"
    clusters = (
        f" Clusters were judged by their {measure}, at an FDR of {SIGNIFICANT_Q} (Chumbley and Friston 2009)."
    )
    return f"were thresholded at {rule}{extent}; p-values came from {source}." + clusters * (
        threshold.kind in ("uncorrected", "statistic")
    )
