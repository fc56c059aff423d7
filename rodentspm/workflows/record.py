"""What an analysis keeps about itself: every setting as it was applied, its inputs and its model."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rodentspm.images.reading import ImageLike, digest
from rodentspm.stats.design import indicators
from rodentspm.stats.scaling import GRAND_MEAN
from rodentspm.stats.table import ResultsTable
from rodentspm.support.files import paths_among
from rodentspm.workflows.common_space import CommonSpace
from rodentspm.workflows.modelling import StudyFit
from rodentspm.workflows.results_folder import versions
from rodentspm.workflows.scans import Scan
from rodentspm.workflows.settings import Settings
from rodentspm.workflows.specification import Specification
from rodentspm.workflows.study import Study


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
            "covariates": list(settings.covariates),
            "variance": "unequal" if self.study.design.components else "equal",
            "threshold": float(settings.threshold),
            "extent": int(settings.extent),
        }

    def fingerprint(self) -> str:
        """A digest of all that decides the results. Paths are no part of it, so a study can be moved."""
        mask = None if self.space.mask is None else digest(self.space.mask)
        template = self.space.template and self.space.template.content()
        settings = {**self.applied_settings(), "template": template, "mask": mask, "image_column": None}
        design = self.study.design
        parts = [settings, [scan.digest for scan in self.scans], design.columns, design.matrix.tolist()]
        parts.append(self.study.factors.tolist())
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def specification(self, fit: StudyFit) -> Specification:
        """The model as SPM.mat holds it."""
        scaled, count = self.settings.scaling == "proportional", len(self.scans)
        return Specification(
            "Paired t-test" if self.settings.paired_by else "Two-sample t-test",
            fit.model.design,
            [scan.file for scan in self.scans],
            indicators(self.study.groups)[0].argmax(axis=1)[:, None] + 1,
            fit.globals,
            GRAND_MEAN / fit.globals if scaled else np.ones(count),
            np.full(count, -np.inf),
        )

    def record(self, fit: StudyFit, results: list[ResultsTable], warnings: list[str]) -> dict[str, Any]:
        """The finished analysis, as plain data."""
        model, study = fit.model, self.study
        per_scan = zip(
            self.scans, study.groups, fit.globals.tolist(), fit.qualities, fit.brain_volumes, strict=True
        )
        return {
            "versions": versions(),
            "settings": self.applied_settings(),
            "scans": [
                {
                    "name": scan.name,
                    "image": scan.file.label,
                    "digest": scan.digest,
                    "group": group,
                    "global": value,
                    "brain_volume": volume,
                    "registration": quality and {**asdict(quality), "problems": quality.problems},
                }
                for scan, group, value, quality, volume in per_scan
            ],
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
            "warnings": warnings,
        }


def _label(image: ImageLike | None) -> str | None:
    if image is None:
        return None
    return str(image) if paths_among([image]) else "an image given in memory"


def _describe(result: ResultsTable) -> dict[str, Any]:
    contrast, field = result.statistic.contrast, result.statistic.field
    return {
        "name": contrast.name,
        "stat": contrast.stat,
        "weights": contrast.weights.tolist(),
        "height": result.height,
        "height_fwe_05": field.height_fwe(0.05),
        "expected_clusters": float(field.expected_clusters(result.height)),
        "expected_cluster_size": field.expected_cluster_size(result.height),
    }
