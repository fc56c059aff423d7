"""Writing a model's images under SPM's names, types and descriptions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.writing import make_image, save_image
from rodentspm.stats.model.glm import FittedModel, StatisticMap

MASK_DESCRIPTION = "Analysis mask"


@dataclass(frozen=True)
class MapWriter:
    """Writes into `folder`, on `grid` (in header units), marking each image with its `space`."""

    folder: Path
    grid: Grid
    space: str | None

    def write(self, name: str, values: np.ndarray, description: str) -> Path:
        """Write one image as NAME.nii."""
        return save_image(make_image(values, self.grid, self.space, description), self.folder / f"{name}.nii")

    def write_model(self, model: FittedModel) -> list[Path]:
        """Write the mask, ResMS, RPV and the betas, and return their paths in that order."""
        paths = [
            self.write("mask", model.mask, MASK_DESCRIPTION),
            self.write("ResMS", model.unmask(model.mean_square, dtype=np.float64), "Residual mean square"),
            self.write("RPV", model.smoothness.resels_per_voxel, "Resels per voxel"),
        ]
        for number, (column, beta) in enumerate(zip(model.design.columns, model.betas, strict=True), 1):
            paths.append(
                self.write(f"beta_{number:04}", model.unmask(beta), f"beta ({number:04}) - {column}")
            )
        return paths

    def write_statistic(self, statistic: StatisticMap, number: int) -> tuple[Path, Path]:
        """Write con_N and spmT_N, or ess_N and spmF_N."""
        stat, name = statistic.contrast.stat, statistic.contrast.name
        effect, df = ("con", statistic.field.df[1:]) if stat == "T" else ("ess", statistic.field.df)
        effect_path = self.write(f"{effect}_{number:04}", statistic.effect, f"Contrast {number}: {name}")
        # Viewers read the degrees of freedom from this exact form.
        degrees = ",".join(f"{value:.1f}" for value in df)
        description = f"SPM{{{stat}_[{degrees}]}} - contrast {number}: {name}"
        return effect_path, self.write(f"spm{stat}_{number:04}", statistic.values, description)
