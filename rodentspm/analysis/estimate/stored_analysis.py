"""An analysis in a folder, ours or SPM's, by way of its SPM.mat."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from rodentspm.analysis.results_folder import SPM_MAT, ResultsFolder
from rodentspm.images.grid import FROM_ONE, Grid
from rodentspm.images.naming import split_ending
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.images.volume import Frame
from rodentspm.spm_files import spm_structs
from rodentspm.spm_files.specification import Specification
from rodentspm.spm_files.spm_structs import Struct, dense, scalar
from rodentspm.stats.design.matrix import Contrast, Design
from rodentspm.stats.model.glm import FittedModel, StatisticMap
from rodentspm.stats.model.maps import MapWriter
from rodentspm.stats.model.smoothness import Smoothness
from rodentspm.support.errors import InputError
from rodentspm.support.files import require_known_version
from rodentspm.support.mat_files import read_mat, write_mat
from rodentspm.support.mat_values import Structs, elements, empty
from rodentspm.support.version import __version__

FORMAT_VERSION = 1


class StoredAnalysis:
    """Fields that we do not know are kept as they are. Changes reach SPM.mat only on `save`."""

    def __init__(self, folder: Path, spm: Struct) -> None:
        self.folder, self._spm = folder, spm

    @classmethod
    def create(
        cls, folder: Path, specification: Specification, scale: float, **notes: Any
    ) -> "StoredAnalysis":
        """A model that is not yet estimated, of scans with `scale` header units to a millimetre."""
        ours = {"format_version": FORMAT_VERSION, "scale": scale, **notes}
        added = {"swd": str(folder.absolute()), "SPMid": f"rodentspm {__version__}", "rodentspm": ours}
        return cls(folder, spm_structs.specification_struct(specification) | added)

    @classmethod
    def open(cls, path: Path) -> "StoredAnalysis":
        """Read an SPM.mat."""
        spm = read_mat(path).get("SPM") if path.name == SPM_MAT else None
        if not isinstance(spm, dict) or "xX" not in spm:
            raise InputError(f"{path} holds no design. Name the file SPM.mat of an analysis.")
        if "Sess" in spm:
            raise InputError(
                f"{path} is a model of fMRI time series, which is not supported. Group models are."
            )
        stored = cls(path.parent, spm)
        if stored.notes:
            with stored._reading():
                version = int(scalar(stored.notes["format_version"]))
            require_known_version({"format_version": version}, FORMAT_VERSION, path)
        return stored

    def save(self) -> Path:
        """Write SPM.mat."""
        return write_mat(self.folder / SPM_MAT, {"SPM": self._spm})

    @property
    def notes(self) -> Struct:
        """What rodentspm noted in it; nothing if SPM specified it."""
        return self._spm.get("rodentspm", {})

    @property
    def scale(self) -> float | None:
        """The header scale that it was specified with, if that is known."""
        return scalar(self.notes["scale"]) if self.notes else None

    @property
    def estimated(self) -> bool:
        """Whether the model has been fitted."""
        return "Vbeta" in self._spm

    @property
    def design(self) -> Design:
        """The design matrix."""
        with self._reading():
            return spm_structs.read_design(self._spm)

    @property
    def contrasts(self) -> list[Contrast]:
        """The contrasts, in the order of their numbers."""
        with self._reading():
            return [spm_structs.read_contrast(struct) for struct in self._contrast_structs]

    @property
    def scan_names(self) -> list[str]:
        """The scans' names, with their folder's or their number where they share one."""
        if "scans" in self.notes:
            return elements(self.notes["scans"])
        with self._reading():
            scans = [
                (PureWindowsPath(one["fname"]), int(np.ravel(one["n"])[0]))
                for one in elements(self._spm["xY"]["VY"])
            ]
        names = [split_ending(path.name)[0] for path, _ in scans]
        if len(set(names)) < len(names):
            names = [
                f"{path.parent.name}/{name}"
                if len({one.parent for one, _ in scans}) > 1
                else f"{name},{number}"
                for (path, number), name in zip(scans, names, strict=True)
            ]
        return names

    @property
    def globals(self) -> np.ndarray:
        """Each scan's global, or NaN where none were taken."""
        with self._reading():
            found = np.ravel(self._spm["xGX"]["rg"])
        return found if found.size else np.full(len(self.design.matrix), np.nan)

    @property
    def mask_file(self) -> ImageFile:
        """The analysis mask, which has the results' grid and carries the name of their space."""
        if not self.estimated:
            raise InputError(f"{self.folder / SPM_MAT} has not been estimated. Run spm.stats.fmri_est first.")
        with self._reading():
            return self._image(self._spm["VM"])

    @property
    def maps(self) -> MapWriter:
        """Writes further images beside the model's."""
        mask = self.mask_file
        return MapWriter(self.folder, mask.grid, mask.space)

    def specification(self, locate: Callable[[str], str]) -> Specification:
        """The model and its scans. `locate` finds a stored path on this computer."""
        with self._reading():
            return spm_structs.read_specification(self._spm, locate)

    def model(self, scale: float) -> FittedModel:
        """The fitted model, read from its images, on a grid in true millimetres."""
        file, design, spm = self.mask_file, self.design, self._spm
        mask = file.values() > 0
        with self._reading():
            stored = Grid(file.grid.shape, spm["xVol"]["M"] @ np.linalg.inv(FROM_ONE))
            if np.count_nonzero(mask) != scalar(spm["xVol"]["S"]) or not stored.matches(file.grid):
                raise InputError(
                    f"{file.label} is not the mask that SPM.mat describes. Estimate the model again."
                )
            if abs(scalar(spm["xX"]["erdf"]) - design.error_df) > 0.01:
                raise InputError(
                    f"{self.folder / SPM_MAT} has {scalar(spm['xX']['erdf']):.2f} degrees of freedom, not "
                    f"the design's {design.error_df}: its errors were not whitened. Estimate the model again."
                )
            betas = np.empty((len(design.columns), np.count_nonzero(mask)), np.float32)
            for row, struct in zip(betas, elements(spm["Vbeta"]), strict=True):
                row[:] = self._inside(struct, mask)
            # The whitened errors' covariance is the identity, but where SPM's estimate was degenerate.
            values, vectors = np.linalg.eigh(dense(spm["xX"]["V"]))
            estimator = dense(spm["xX"]["pKX"]) @ vectors * np.sqrt(values.clip(0))
            per_voxel = self._image(spm["xVol"]["VRpv"]).values(np.float64)
            smoothness = Smoothness(np.ravel(spm["xVol"]["FWHM"]), np.ravel(spm["xVol"]["R"]), per_voxel)
            mean_square, covariance = self._inside(spm["VResMS"], mask), dense(spm["xVi"]["V"])
        grid = file.grid.scaled(1 / scale)
        return FittedModel(design, grid, mask, covariance, estimator, betas, mean_square, smoothness)

    def set_model(self, model: FittedModel, frame: Frame) -> list[Path]:
        """Write a model's images, and forget any contrasts. Returns the mask, ResMS, RPV and the betas."""
        paths = MapWriter(self.folder, model.grid.scaled(frame.scale), frame.key).write_model(model)
        self._spm = spm_structs.with_model(self._spm, model, frame.scale, paths)
        return paths

    def add_contrast(self, statistic: StatisticMap) -> int:
        """Write a contrast's two images under the next number, and return that."""
        earlier = self._contrast_structs
        paths = self.maps.write_statistic(statistic, len(earlier) + 1)
        with self._reading():
            rows = self.design.contrast_rows(statistic.contrast)
            self._spm["xCon"] = Structs(
                [*earlier, spm_structs.contrast_struct(self._spm, rows, statistic, paths)]
            )
        return len(earlier) + 1

    def contrast_images(self) -> list[tuple[Path, Path]]:
        """The effect and the statistic image of each contrast that has them."""
        written = (struct for struct in self._contrast_structs if isinstance(struct.get("Vspm"), dict))
        with self._reading():
            return [(self._path(struct["Vcon"]), self._path(struct["Vspm"])) for struct in written]

    def delete_contrasts(self, *, keep_tables: bool) -> None:
        """Forget every contrast, and remove its images and, unless they will hold again, its tables."""
        self._spm["xCon"] = empty()
        self.save()
        ResultsFolder(self.folder).clear_contrasts(keep_tables=keep_tables)

    @property
    def _contrast_structs(self) -> list[Struct]:
        return elements(self._spm.get("xCon", empty()))

    def _path(self, struct: Struct) -> Path:
        return self.folder / PureWindowsPath(struct["fname"]).name

    def _image(self, struct: Struct) -> ImageFile:
        return open_image(self._path(struct))

    def _inside(self, struct: Struct, mask: np.ndarray) -> np.ndarray:
        file = self._image(struct)
        if file.grid.shape != mask.shape or not np.isfinite(values := file.values(np.float64)[mask]).all():
            raise InputError(
                f"{file.label} does not belong to this analysis's mask. Estimate the model again."
            )
        return values

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.folder / SPM_MAT} lacks a field, or has one in an unknown form ({error!r}). "
                "Specify and estimate the model again."
            ) from error
