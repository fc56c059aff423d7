"""The `export` list of spm.stats.results: tables, pages and thresholded maps."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rodentspm.analysis.results.inference import Inference
from rodentspm.batch.fields import Constant, File, Menu, NamePart, NotEmpty, Vector
from rodentspm.batch.schema import Choice, Fields
from rodentspm.images.reading import open_image
from rodentspm.images.volume import Volume
from rodentspm.reporting.backdrop import Overlay
from rodentspm.reporting.finding import Finding
from rodentspm.reporting.saving import encode
from rodentspm.reporting.slices import MOST_CUTS, slice_figure
from rodentspm.reporting.table_page import table_page
from rodentspm.support.errors import InputError
from rodentspm.support.files import write_bytes
from rodentspm.support.notices import log
from rodentspm.support.text_table import write_table

_AXES = {"sagittal": 0, "coronal": 1, "axial": 2}


@dataclass(frozen=True, eq=False)
class Answer:
    """A table as it was saved, with the `name` of its files and its first contrast's `number`."""

    inference: Inference
    finding: Finding
    table: pd.DataFrame
    name: str
    number: int

    def path(self, kind: str, ending: str) -> Path:
        """Where a file of this answer goes."""
        return self.inference.stored.folder / f"{kind}_{self.name}.{ending}"

    @cached_property
    def page(self) -> Figure:
        """The clusters and their table on one page."""
        return table_page(self.finding, self.table, self.inference.backdrop)


class MapName(Fields):
    basename: Annotated[NamePart, NotEmpty]


class Montage(Fields):
    background: File
    orientation: Annotated[str, Menu(dict.fromkeys(_AXES, ""))]
    slices: Vector

    def write(self, answer: Answer) -> Path:
        scale, axis = answer.inference.frame.scale, _AXES[self.orientation]
        anatomy = open_image(self.background).volume(scale)
        backdrop = replace(
            answer.inference.backdrop,
            anatomy=anatomy,
            brain=Volume(np.ones(anatomy.grid.shape, bool), anatomy.grid),
        )
        reach = anatomy.grid.corners()[:, axis] * scale
        if len(self.slices) > MOST_CUTS or self.slices.min() < reach.min() or self.slices.max() > reach.max():
            raise InputError(
                f"montage.slices takes up to {MOST_CUTS} positions within the background, from "
                f"{reach.min():.4g} to {reach.max():.4g}."
            )
        overlay = Overlay(answer.finding.map_of(answer.finding.clusters.cluster), answer.finding.symbol)
        picture = encode(slice_figure(overlay, backdrop, axis, (self.slices / scale).tolist()), "png", 200)
        return write_bytes(answer.path("montage", f"{self.orientation}.png"), picture)


class Export(Choice):
    unsupported: ClassVar = {
        "fig": "Only MATLAB opens it. Use pdf or png.",
        "xls": "Use csv.",
        "nidm": "Use csv and tspm.",
    }

    tspm: MapName | None = None
    binary: MapName | None = None
    nary: MapName | None = None
    csv: Constant | None = None
    ps: Constant | None = None
    eps: Constant | None = None
    pdf: Constant | None = None
    jpg: Constant | None = None
    png: Constant | None = None
    tif: Constant | None = None
    montage: Montage | None = None

    @property
    def is_map(self) -> bool:
        """Whether it writes an image that later steps can use."""
        return isinstance(self.chosen[1], MapName)

    def write(self, answer: Answer, taken: list[str]) -> Path:
        """Write the export, under a name that is not one of the paths in `taken`."""
        kind, value = self.chosen
        if self.is_map:
            return _write_map(answer, kind, value.basename, taken)
        if self.montage:
            return self.montage.write(answer)
        if self.csv:
            return write_table(answer.table, answer.path("table", "csv"), ",")
        return write_bytes(answer.path("table", kind), encode(answer.page, kind))


def _write_map(answer: Answer, kind: str, basename: str, taken: list[str]) -> Path:
    labels = answer.finding.result.labels
    statistic = answer.finding.result.statistic
    maps = answer.inference.stored.maps
    wanted = name = f"spm{statistic.field.stat}_{answer.number:04}_{basename}"
    repeat = 1
    while str(maps.folder / f"{name}.nii") in taken:
        repeat += 1
        name = f"{wanted}_{repeat}"
    if name != wanted:
        log.info("%s.nii holds another of this step's maps, so this one is %s.nii.", wanted, name)
    if kind == "tspm":
        values = np.where(labels > 0, statistic.values, np.float32(np.nan))
    elif kind == "binary":
        values = labels > 0
    else:
        largest_first = np.argsort(-np.bincount(labels.ravel())[1:], kind="stable")
        values = np.r_[0, np.argsort(largest_first) + 1].astype(np.int32)[labels]
    return maps.write(
        name, values, f"{answer.finding.title}: {statistic.field.stat} > {answer.finding.result.height:.4g}"
    )
