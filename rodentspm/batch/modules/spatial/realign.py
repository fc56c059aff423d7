"""spm.spatial.realign."""

from typing import Annotated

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
from rodentspm.batch.modules.prefixed import beside, prefixed
from rodentspm.batch.modules.reslicing import DEGREES, Degree, Wrap, pull_image
from rodentspm.batch.modules.spatial.coreg import Reslicing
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
from rodentspm.spatial.coregister import find_move
from rodentspm.support.files import write_text
from rodentspm.support.notices import log

Sessions = Annotated[Repeated[Files], NotEmpty]
_WHICH = {(2, 0): "all", (1, 0): "all but the first", (2, 1): "all and the mean", (0, 1): "the mean"}


class Estimation(Fields):
    quality: Positive | None = None
    sep: Positive | None = None
    fwhm: NotNegative | None = None
    rtm: Flag = 1
    interp: Annotated[int, Menu({code: words for code, words in DEGREES.items() if code})] = 2
    wrap: Wrap = (0, 0, 0)
    weight: OptionalFile = None

    def realigner(self, reference: Volume) -> Realigner:
        voxel = float(np.median(reference.grid.voxel_size))
        view = reference.grid.spacing * np.cbrt(reference.data.size)
        fwhm, separation = 2 * voxel if self.fwhm is None else self.fwhm, self.sep or 2 * voxel
        if max(fwhm, separation) > view / 8:
            log.warning("fwhm and sep leave too little of this brain, so they are %.3g.", 2 * voxel)
            fwhm = separation = 2 * voxel
        weight = open_image(self.weight).volume() if self.weight else None
        return Realigner(
            reference, fwhm, separation, Spline(self.interp, tuple(map(bool, self.wrap))), weight
        )

    def moves(self, files: list[ImageFile], first: np.ndarray) -> list[np.ndarray]:
        """The matrix that takes each volume to where `first` takes the first."""
        start = files[0].volume()
        realigner, found = self.realigner(start), [np.eye(4)]
        for file in files[1:]:
            found.append(realigner.align(file.volume(), file.label))
        if self.rtm and len(files) > 1:
            pairs = list(zip(files, found, strict=True))
            grid = start.grid
            total = sum(
                resample(file.volume(), Grid(grid.shape, one @ grid.affine), fill=None).data
                for file, one in pairs
            )
            realigner = self.realigner(Volume(np.divide(total, len(files)), grid))
            found = [realigner.align(file.volume(), file.label, one) for file, one in pairs]
        return [first @ found[0] @ np.linalg.inv(one) for one in found]


class SeriesReslicing(Reslicing):
    which: Annotated[tuple[int, ...], Menu(_WHICH)] = (2, 1)
    interp: Degree = 4
    mask: Flag = 1

    def resliced(self, paths: list[str]) -> list[str]:
        """Each volume once it is resliced: its new file, or itself if it is left as it is."""
        return [
            prefixed(path, self.prefix) if self.which[0] > (number == 0) else path
            for number, path in enumerate(paths)
        ]

    def write_series(self, paths: list[str]) -> None:
        files = open_volumes(paths)
        grid, labels = files[0].grid, [file.label for file in files]
        if self.which[0] and labels[2 - self.which[0] :]:
            self.write(labels[2 - self.which[0] :], grid, files[0].space, labels)
        if self.which[1]:
            field = PositionField(grid.positions(), grid)
            total = np.zeros(grid.shape)
            count = np.zeros(grid.shape)
            for file in files:
                values = pull_image(
                    file.volume(), field, self.interp, file.label, fill=np.nan, wrap=self.wrap
                )
                total += np.nan_to_num(values)
                count += np.isfinite(values)
            mean = (total / count.clip(1)).astype(np.float32)
            save_image(make_image(mean, grid, files[0].space, "Mean image"), beside(paths[0], "mean"))


class Estimate(Module):
    """Finds each volume's motion, and notes it in the headers and in `rp_NAME.txt`.

    `data` has a list for each session. Without `sep` and `fwhm`, they are two voxels; every point is used,
    whatever the `quality`. Outputs: `sess(k).cfiles` and `sess(k).rpfile`.
    """

    data: Sessions
    eoptions: Estimation = Field(default_factory=Estimation)

    def plan(self, context: Context) -> Outputs:
        outputs = Outputs()
        for number, paths in enumerate(self.data, 1):
            require_movable_names(paths)
            outputs |= {
                f"sess({number}).cfiles": paths,
                f"sess({number}).rpfile": [beside(paths[0], "rp_", ".txt")],
            }
        return outputs

    def run(self, context: Context) -> Outputs:
        sessions = [open_volumes(paths) for paths in self.data]
        every, affines = [file for files in sessions for file in files], []
        require_movable(every)
        for paths, files in zip(self.data, sessions, strict=True):
            first = np.eye(4)
            if files is not sessions[0]:  # the animal may have been taken out in between
                rough = np.linalg.inv(find_move(files[0], every[0], "ncc"))
                first = np.linalg.inv(
                    self.eoptions.realigner(every[0].volume()).align(files[0].volume(), files[0].label, rough)
                )
            moved = [
                move @ file.grid.affine
                for move, file in zip(self.eoptions.moves(files, first), files, strict=True)
            ]
            rows = (rigid_parameters(affine @ np.linalg.inv(moved[0])) for affine in moved)
            write_text(
                beside(paths[0], "rp_", ".txt"),
                "".join("".join(f"{n:16.7e}" for n in row) + "\n" for row in rows),
            )
            affines += moved
        move_headers(every, affines)
        return Estimate.plan(self, context)


class Write(Module):
    """Reslices a series to its first volume. Outputs: `rfiles` and `rmean`."""

    data: Files
    roptions: SeriesReslicing = Field(default_factory=SeriesReslicing)

    def plan(self, context: Context) -> Outputs:
        return {
            "rfiles": self.roptions.resliced(self.data),
            "rmean": [beside(self.data[0], "mean")] * self.roptions.which[1],
        }

    def run(self, context: Context) -> Outputs:
        self.roptions.write_series(self.data)
        return self.plan(context)


class EstimateAndWrite(Estimate):
    """Does both. Outputs: `sess(k).cfiles`, `sess(k).rpfile`, `sess(k).rfiles` and `rmean`."""

    roptions: SeriesReslicing = Field(default_factory=SeriesReslicing)

    def plan(self, context: Context) -> Outputs:
        names = iter(self.roptions.resliced([path for paths in self.data for path in paths]))
        resliced = {
            f"sess({number}).rfiles": [next(names) for _ in paths]
            for number, paths in enumerate(self.data, 1)
        }
        return {
            **super().plan(context),
            **resliced,
            "rmean": [beside(self.data[0][0], "mean")] * self.roptions.which[1],
        }

    def run(self, context: Context) -> Outputs:
        super().run(context)
        self.roptions.write_series([path for paths in self.data for path in paths])
        return self.plan(context)
