"""The batch modules spm.spatial.realign: estimating and undoing an animal's motion within a series."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs
from rodentspm.batch.fields import (
    Files,
    Flag,
    Menu,
    NotEmpty,
    NotNegative,
    OptionalFile,
    Positive,
    Repeated,
)
from rodentspm.batch.modules.prefixed import path_beside, prefixed
from rodentspm.batch.modules.reslicing import DEGREES, Wrap, reslice_image
from rodentspm.batch.modules.spatial.coreg import ESTIMATES_NOTHING, WRITES_NOTHING, ReslicingOptions
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.grid import Grid
from rodentspm.images.header_update import move_headers, require_movable, require_movable_names
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.resampling import Spline, resample
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.field import PositionField
from rodentspm.registration.realign import Realigner
from rodentspm.registration.rigid import rigid_parameters
from rodentspm.spatial.coregister import find_rigid_matrix
from rodentspm.support.files import write_text
from rodentspm.support.notices import log

Sessions = Annotated[Repeated[Files], NotEmpty]

# SPM's codes for `which`. The first number says which volumes are resliced, and the second asks for the mean.
_WHICH = {
    (2, 0): "all",
    (1, 0): "all but the first",
    (2, 1): "all and the mean",
    (1, 1): "all but the first, and the mean",
    (0, 1): "the mean",
}
_ALL = 2  # a first number of `which`
_ALL_BUT_THE_FIRST = 1  # likewise

_FOURIER = np.inf  # SPM's code for Fourier interpolation, which B-splines approach as their degree rises

_DEFAULT_LENGTH_VOXELS = 2  # of `fwhm` and `sep`: more is quicker and less noisy, but uses less detail
_FEWEST_SAMPLES_ACROSS = 8  # `fwhm` and `sep` must fit this often across the image, or little is left to fit


class EstimationOptions(Fields):
    """The `eoptions` of a realignment. Lengths are in header units, and `rtm` is "register to the mean"."""

    quality: Positive | None = None
    sep: Positive | None = None
    fwhm: NotNegative | None = None
    rtm: Flag = 1
    interp: Annotated[int, Menu({code: words for code, words in DEGREES.items() if code})] = 2
    wrap: Wrap = (0, 0, 0)
    weight: OptionalFile = None

    def make_realigner(self, reference: Volume) -> Realigner:
        """Prepare to match volumes to `reference`, with defaults for lengths that are missing or too long."""
        default_length = _DEFAULT_LENGTH_VOXELS * float(np.median(reference.grid.voxel_size))
        fwhm = default_length if self.fwhm is None else self.fwhm
        separation = self.sep or default_length
        field_of_view = reference.grid.spacing * np.cbrt(reference.data.size)
        if max(fwhm, separation) > field_of_view / _FEWEST_SAMPLES_ACROSS:
            log.warning("fwhm and sep leave too little of this brain, so they are %.3g.", default_length)
            fwhm = separation = default_length
        weight = open_image(self.weight).volume() if self.weight else None
        spline = Spline(self.interp, tuple(map(bool, self.wrap)))
        return Realigner(reference, fwhm, separation, spline, weight)

    def move_between_sessions(self, volume: ImageFile, reference: ImageFile) -> np.ndarray:
        """Return the rigid matrix (4, 4) that moves a session's first `volume` onto the first session's."""
        # The animal may have been taken out in between, so the fit starts from a search for the pose.
        rough_pose = np.linalg.inv(find_rigid_matrix(volume, reference, "ncc"))
        pose = self.make_realigner(reference.volume()).align(volume.volume(), volume.label, rough_pose)
        return np.linalg.inv(pose)

    def moves_within_session(self, files: list[ImageFile], first_move: np.ndarray) -> list[np.ndarray]:
        """Return a rigid matrix (4, 4) for each volume, which aligns it with the session's first volume.

        That first volume is itself moved by `first_move`, and the others follow it.
        """
        first_volume = files[0].volume()
        realigner = self.make_realigner(first_volume)
        poses = [np.eye(4)]
        poses += [realigner.align(file.volume(), file.label) for file in files[1:]]
        if self.rtm and len(files) > 1:
            realigner = self.make_realigner(_aligned_mean(files, poses, first_volume.grid))
            poses = [
                realigner.align(file.volume(), file.label, pose)
                for file, pose in zip(files, poses, strict=True)
            ]
        return [first_move @ poses[0] @ np.linalg.inv(pose) for pose in poses]


def _aligned_mean(files: list[ImageFile], poses: list[np.ndarray], grid: Grid) -> Volume:
    """Average the volumes on `grid`. Each pose is the matrix from the grid's world to a volume's."""
    total = sum(
        resample(file.volume(), Grid(grid.shape, pose @ grid.affine), fill=None).data
        for file, pose in zip(files, poses, strict=True)
    )
    return Volume(np.divide(total, len(files)), grid)


class SeriesReslicingOptions(ReslicingOptions):
    """The `roptions` of a realignment, which also say `which` volumes are written."""

    which: Annotated[tuple[int, ...], Menu(_WHICH)] = (2, 1)
    interp: Annotated[
        int, Menu(DEGREES | {_FOURIER: "Fourier, for which the B-spline of degree 7 stands in"})
    ] = 4
    mask: Flag = 1

    def resliced_paths(self, paths: list[str]) -> list[str]:
        """Return each volume's path after reslicing. A volume that is not resliced keeps its path."""
        return [
            prefixed(path, self.prefix) if self._is_resliced(index) else path
            for index, path in enumerate(paths)
        ]

    def mean_paths(self, first_path: str) -> list[str]:
        """Return the path of the mean image in a list, which is empty if no mean is asked for."""
        return [path_beside(first_path, "mean")] if self.which[1] else []

    def write_series(self, paths: list[str]) -> None:
        """Write the resliced volumes and the mean that are asked for, on the first volume's grid."""
        if self.interp == _FOURIER:
            log.warning("There is no Fourier interpolation, so the B-spline of degree 7 stands in for it.")
            self.model_copy(update={"interp": max(DEGREES)}).write_series(paths)
            return
        files = open_volumes(paths)
        labels = [file.label for file in files]
        to_reslice = [label for index, label in enumerate(labels) if self._is_resliced(index)]
        if to_reslice:
            self.reslice(to_reslice, files[0].grid, files[0].space, masked_by=labels)
        for mean_path in self.mean_paths(paths[0]):
            save_image(make_image(self._mean(files), files[0].grid, files[0].space, "Mean image"), mean_path)

    def _is_resliced(self, index: int) -> bool:
        """Tell whether the volume at `index`, from 0, is resliced."""
        return self.which[0] == _ALL or (self.which[0] == _ALL_BUT_THE_FIRST and index > 0)

    def _mean(self, files: list[ImageFile]) -> np.ndarray:
        """Average, at each voxel of the first volume, the volumes that cover that voxel."""
        grid = files[0].grid
        field = PositionField(grid.positions(), grid)
        total = np.zeros(grid.shape)
        count = np.zeros(grid.shape)
        for file in files:
            values = reslice_image(file.volume(), field, self.interp, file.label, fill=np.nan, wrap=self.wrap)
            total += np.nan_to_num(values)
            count += np.isfinite(values)
        return (total / count.clip(1)).astype(np.float32)


def _motion_path(session: list[str]) -> str:
    """Return the path of a session's rp_NAME.txt."""
    return path_beside(session[0], "rp_", ".txt")


def _write_motion(path: str, affines: list[np.ndarray]) -> None:
    """Write a line for each volume, with its three translations and three rotations from the first volume."""
    lines = []
    for affine in affines:
        parameters = rigid_parameters(affine @ np.linalg.inv(affines[0]))
        lines.append("".join(f"{parameter:16.7e}" for parameter in parameters) + "\n")
    write_text(path, "".join(lines))


class Estimate(Module):
    """Measures how the animal moved during a series of volumes, and corrects the volumes' headers.

    Give `data` one list of volumes for each session. Each session's motion is also written to `rp_NAME.txt`,
    with three translations and three rotations for each volume. If you leave out `sep` or `fwhm`, it is two
    voxels. Every sampled point is used, so `quality` has no effect.

    Outputs: `sess(k).cfiles`, the realigned volumes of session k, and `sess(k).rpfile`, its motion file.
    """

    unused: ClassVar[dict[str, str]] = {"roptions": WRITES_NOTHING}

    data: Sessions
    eoptions: EstimationOptions = Field(default_factory=EstimationOptions)

    def plan(self, context: Context) -> Outputs:
        outputs = Outputs()
        for number, paths in enumerate(self.data, 1):
            require_movable_names(paths)
            outputs[f"sess({number}).cfiles"] = paths
            outputs[f"sess({number}).rpfile"] = [_motion_path(paths)]
        return outputs

    def run(self, context: Context) -> Outputs:
        sessions = [open_volumes(paths) for paths in self.data]
        all_files = [file for files in sessions for file in files]
        require_movable(all_files)
        all_affines = []
        for index, (paths, files) in enumerate(zip(self.data, sessions, strict=True)):
            if index == 0:
                first_move = np.eye(4)
            else:
                first_move = self.eoptions.move_between_sessions(files[0], all_files[0])
            moves = self.eoptions.moves_within_session(files, first_move)
            affines = [move @ file.grid.affine for move, file in zip(moves, files, strict=True)]
            _write_motion(_motion_path(paths), affines)
            all_affines += affines
        move_headers(all_files, all_affines)
        return Estimate.plan(self, context)


class Write(Module):
    """Reslices a realigned series to the voxels of its first volume, and can write the series' mean.

    Outputs: `rfiles`, the resliced volumes, and `rmean`, the mean image.
    """

    unused: ClassVar[dict[str, str]] = {"eoptions": ESTIMATES_NOTHING}

    data: Files
    roptions: SeriesReslicingOptions = Field(default_factory=SeriesReslicingOptions)

    def plan(self, context: Context) -> Outputs:
        return {
            "rfiles": self.roptions.resliced_paths(self.data),
            "rmean": self.roptions.mean_paths(self.data[0]),
        }

    def run(self, context: Context) -> Outputs:
        self.roptions.write_series(self.data)
        return self.plan(context)


class EstimateAndWrite(Estimate):
    """Measures the motion in each session, and reslices all the volumes to the very first one.

    This is `realign.estimate` followed by `realign.write`.

    Outputs: `sess(k).cfiles`, `sess(k).rpfile` and `sess(k).rfiles` are the realigned volumes, the motion
    file and the resliced volumes of session k. `rmean` is the mean image of all sessions.
    """

    roptions: SeriesReslicingOptions = Field(default_factory=SeriesReslicingOptions)

    @property
    def _all_paths(self) -> list[str]:
        """The volumes of all sessions, as one series."""
        return [path for paths in self.data for path in paths]

    def plan(self, context: Context) -> Outputs:
        outputs = super().plan(context)
        resliced = self.roptions.resliced_paths(self._all_paths)
        start = 0
        for number, paths in enumerate(self.data, 1):
            outputs[f"sess({number}).rfiles"] = resliced[start : start + len(paths)]
            start += len(paths)
        outputs["rmean"] = self.roptions.mean_paths(self.data[0][0])
        return outputs

    def run(self, context: Context) -> Outputs:
        super().run(context)
        self.roptions.write_series(self._all_paths)
        return self.plan(context)
