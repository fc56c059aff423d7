"""What an analysis keeps about itself: every setting as it was applied, its inputs and its model."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rodentspm.analysis.design.study import Study
from rodentspm.analysis.design.study_design import StudyDesign
from rodentspm.analysis.estimate.fit import StudyFit
from rodentspm.analysis.estimate.scan_values import ScanValues
from rodentspm.analysis.preprocess.common_space import CommonSpace
from rodentspm.analysis.results_folder import versions
from rodentspm.analysis.settings import Settings
from rodentspm.film.output_files import BLOCKFACE
from rodentspm.images.reading import ImageLike, digest
from rodentspm.spaces.atlas import identity_of
from rodentspm.spatial.inputs.scans import Scan
from rodentspm.spm_files.specification import Specification
from rodentspm.stats.design.matrix import Contrast, indicators
from rodentspm.stats.inference.table import ResultsTable
from rodentspm.stats.model.glm import FittedModel
from rodentspm.support.files import paths_among


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything about an analysis that is settled before the long work starts."""

    study: Study
    scans: list[Scan]
    space: CommonSpace
    settings: Settings
    fwhm: np.ndarray

    def applied_settings(self) -> dict[str, Any]:
        """The settings, with what was left to the data filled in. Lengths are in true mm."""
        space, settings = self.space, self.settings
        return {
            **vars(settings),
            "species": space.template.species.name
            if space.template and space.template.species
            else settings.species,
            "template": _label(settings.template),
            "mask": _label(settings.mask),
            "space": space.frame.key,
            "atlas": space.atlas and space.atlas.name,
            "voxel_size": space.grid.voxel_size.round(6).tolist(),
            "study_template": settings.builds_template,
            "scale": float(space.scan_scale),
            "fwhm": self.fwhm.round(6).tolist(),
            "reference": settings.reference and str(settings.reference),
            "only": settings.only and {str(name): str(value) for name, value in settings.only.items()},
            "heads": any(
                (scan.anatomical_reference.scan if scan.anatomical_reference else scan).head
                for scan in self.scans
            ),
            "photographs": bool(settings.sections)
            and all(Path(scan.file.label).with_name(BLOCKFACE).exists() for scan in self.scans),
            "sections": settings.sections
            and {
                name: value if isinstance(value, int | float) else str(value)
                for name, value in settings.sections.items()
                if value
            },
            "contrasts": list(settings.contrasts),
            "permutations": int(settings.permutations),
            "seed": int(settings.seed),
            "covariates": list(settings.covariates),
            "variance": "unequal" if self.study.model.design.components else "equal",
            "threshold": float(settings.threshold),
            "extent": int(settings.extent),
        }

    def fingerprint(self) -> str:
        """A digest of all that decides the results. Paths are no part of it, so a study can be moved."""
        mask = None if self.space.mask is None else digest(self.space.mask)
        template = self.space.template and self.space.template.content()
        settings = {**self.applied_settings(), "template": template, "mask": mask, "image_column": None}
        settings["atlas"] = self.space.atlas and identity_of(self.space.atlas)
        design = self.study.model.design
        parts = [settings, [scan.digest for scan in self.scans], design.columns, design.matrix.tolist()]
        blocks = [
            None if method.blocks is None else method.blocks.tolist()
            for _, method in self.study.strata(self.settings)
        ]
        parts += [self.study.factors.tolist(), blocks, [one.name for one in self.study.model.pooled]]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def specification(
        self, own: StudyDesign, model: FittedModel, scans: ScanValues, factors: np.ndarray
    ) -> Specification:
        """The model of the scans, or of the animals' means, as SPM.mat holds it."""
        title = "Paired t-test" if self.settings.paired_by else "Two-sample t-test"
        return Specification(
            "Flexible factorial" if self.settings.formula else title,
            model.design,
            [self.scans[self.study.model.rows.index(row)].file for row in own.rows],
            indicators(own.groups)[0].argmax(axis=1)[:, None] + 1,
            scans.globals,
            factors,
            np.full(len(factors), -np.inf),
        )

    def model_record(
        self, own: StudyDesign, model: FittedModel, results: list[ResultsTable], lasting: list[str]
    ) -> dict[str, Any]:
        """One finished model, as plain data. `lasting` are the warnings that hold whatever is asked of it."""
        table, layout = self.study.table, own.layout
        return {
            "title": self.settings.formula or " and ".join(model.design.columns[:2]),
            "versions": versions(),
            "settings": self.applied_settings()
            | {"animals": len(set(own.units or own.rows)), "on_means": own is not self.study.model},
            "columns": {
                title: [row.cells[n] for row in own.rows] for n, title in enumerate(table.header) if title
            },
            "layout": layout and {"terms": layout.terms, "variables": layout.variables},
            "design": {
                "columns": list(model.design.columns),
                "matrix": model.design.matrix.tolist(),
                "covariance": model.covariance.tolist(),
                "error_df": model.design.error_df,
            },
            "search_volume": {
                "voxels": int(model.mask.sum()),
                "fwhm_voxels": model.smoothness.fwhm.tolist(),
                "fwhm_mm": (model.smoothness.fwhm * model.grid.voxel_size).tolist(),
                "resels": model.smoothness.resels.tolist(),
            },
            "contrasts": [_describe(result) for result in results],
            "lasting_warnings": lasting,
        }

    def scans_record(self, fit: StudyFit) -> dict[str, Any]:
        """What is known of each scan, as plain data."""
        study, blocks = self.study.model, self.study.strata(self.settings)[0][1].blocks
        per_scan = zip(
            self.scans,
            study.groups,
            fit.scans.globals.tolist(),
            fit.factors.tolist(),
            fit.qualities,
            fit.brain_volumes,
            strict=True,
        )
        return {
            "scans": [
                {
                    "name": scan.name,
                    "image": scan.file.label,
                    "digest": scan.digest,
                    "group": group,
                    "global": value,
                    "factor": factor,
                    "brain_volume": volume,
                    "registration": quality and {**asdict(quality), "problems": quality.problems},
                }
                for scan, group, value, factor, quality, volume in per_scan
            ],
            "globals_tests": fit.globals_tests,
            "units": None if blocks is None or self.settings.paired_by else blocks.tolist(),
            "pooled_contrasts": list(map(_contrast, study.pooled)),
        }


def _label(image: ImageLike | None) -> str | None:
    if image is None:
        return None
    return str(image) if paths_among([image]) else "an image given in memory"


def _contrast(contrast: Contrast) -> dict[str, Any]:
    return {"name": contrast.name, "stat": contrast.stat, "weights": contrast.weights.tolist()}


def _describe(result: ResultsTable) -> dict[str, Any]:
    permuted = result.permuted
    return {
        **_contrast(result.statistic.contrast),
        "height": result.height if np.isfinite(result.height) else None,
        "height_fwe_05": permuted.height_fwe if permuted else result.statistic.field.height_fwe(0.05),
        "permutation": permuted and permuted.scheme,
    }
