"""Writing a model's images under SPM's names, types and descriptions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rodentspm.images.grid import Grid
from rodentspm.images.writing import make_image, save_image
from rodentspm.stats.model.glm import FittedModel, StatisticMap

MASK_DESCRIPTION = "Analysis mask"
MEAN_SQUARE_DESCRIPTION = "Residual mean square"


@dataclass(frozen=True)
class MapWriter:
    """A writer of images into `folder`, on a `grid` in header units, each marked with the `space`'s name."""

    folder: Path
    grid: Grid
    space: str | None

    def write(self, name: str, values: np.ndarray, description: str) -> Path:
        """Write `values` (X, Y, Z) as NAME.nii, with a `description` in its header, and return the path."""
        image = make_image(values, self.grid, self.space, description)
        return save_image(image, self.folder / f"{name}.nii")

    def write_model(self, model: FittedModel) -> list[Path]:
        """Write the mask, ResMS, RPV and the betas, and return their paths in that order."""
        paths = [
            self.write("mask", model.mask, MASK_DESCRIPTION),
            self.write("ResMS", model.unmask(model.mean_square, dtype=np.float64), MEAN_SQUARE_DESCRIPTION),
            self.write("RPV", model.smoothness.resels_per_voxel, "Resels per voxel"),
        ]
        for number, (column, beta) in enumerate(zip(model.design.columns, model.betas, strict=True), 1):
            description = f"beta ({number:04}) - {column}"
            paths.append(self.write(f"beta_{number:04}", model.unmask(beta), description))
        return paths

    def write_statistic(self, statistic: StatisticMap, number: int) -> tuple[Path, Path]:
        """Write con_N and spmT_N for a t contrast, or ess_N and spmF_N for an F, and return both paths."""
        stat = statistic.contrast.stat
        name = statistic.contrast.name
        effect_df, error_df = statistic.field.df
        if stat == "T":
            effect_prefix = "con"
            degrees = f"{error_df:.1f}"
        else:
            effect_prefix = "ess"
            degrees = f"{effect_df:.1f},{error_df:.1f}"
        effect_path = self.write(
            f"{effect_prefix}_{number:04}", statistic.effect, f"Contrast {number}: {name}"
        )
        # Viewers read the degrees of freedom from this exact form.
        description = f"SPM{{{stat}_[{degrees}]}} - contrast {number}: {name}"
        statistic_path = self.write(f"spm{stat}_{number:04}", statistic.values, description)
        return effect_path, statistic_path
