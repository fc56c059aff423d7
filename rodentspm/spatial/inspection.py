"""What an image's header claims, and what its content shows."""

import html
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.formats.foreign import ForeignImage
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import infer_scale
from rodentspm.images.orientation import forms_of
from rodentspm.images.reading import ImageFile, ImageLike, open_volumes
from rodentspm.images.resampling import blur_to, sample_at
from rodentspm.images.species import find_species
from rodentspm.images.volume import Volume
from rodentspm.registration.brain import prepare_brain
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.models.affine import refine_affine
from rodentspm.registration.pose import find_pose, rotation_degrees
from rodentspm.registration.quality import assess
from rodentspm.registration.warp import Warp
from rodentspm.reporting.checks import as_bytes, plane_strip, stacked
from rodentspm.spatial.inputs.heads import bundled_template, guess_species, locate_brains
from rodentspm.spatial.inputs.scans import read_scan
from rodentspm.support.errors import InputError, require_between, require_choice
from rodentspm.support.files import PathLike, paths_among, protect_inputs, write_bytes
from rodentspm.support.notices import collected_warnings, log

_SIDES = (("left", "right"), ("posterior", "anterior"), ("ventral", "dorsal"))
_PLANES = ((0, 0.45), (1, 0.5), (2, 0.55))
_PICTURES = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".pdf": "pdf"}
_LEAST_MATCH = 0.03  # of an affine fit: noise in the shape of a brain stays under it


@dataclass(frozen=True, eq=False)
class Inspection:
    """The facts of one image. Printing it lists them.

    Attributes
    ----------
    image, format, data_type, shape
        As stored. Of a 4D image the first volume is examined.
    scale
        Header units to a true millimetre.
    voxel_size
        In true millimetres.
    species, content
        "mouse" or "rat", and "whole head" or "extracted brain". None if no brain was recognised.
    header_axes, found_axes
        Where each voxel axis leads in the animal, by the header and by the brain's shape. Left and right
        are the header's in both.
    rotation
        Degrees between those two poses.
    affine, qform, sform
        The matrix (4, 4) that is used, and those of a NIfTI header that are set.
    space
        The space that it was normalised to, if it says so.
    warnings
        Everything that was assumed or doubted.
    """

    image: str
    format: str
    data_type: str
    shape: tuple[int, ...]
    scale: float
    voxel_size: tuple[float, ...]
    species: str | None
    content: str | None
    header_axes: tuple[str, ...]
    found_axes: tuple[str, ...] | None
    rotation: float | None
    affine: np.ndarray
    qform: np.ndarray | None
    sform: np.ndarray | None
    space: str | None
    warnings: list[str]

    def __str__(self) -> str:
        def by(numbers: np.ndarray | tuple[float, ...]) -> str:
            return " x ".join(f"{number:.4g}" for number in numbers)

        unit = {1.0: " (true millimetres)", 1000.0: " (microns)", 0.001: " (metres)"}.get(self.scale, "")
        found = (
            self.found_axes and f"{', '.join(self.found_axes)}; {self.rotation:.0f} degrees from the header's"
        )
        facts = {
            "Image": self.image,
            "Format": f"{self.format}, {self.data_type}",
            "Grid": " x ".join(map(str, self.shape)),
            "Header's voxels": by(np.multiply(self.voxel_size, self.scale)),
            "Header scale": f"x{self.scale:g}{unit}",
            "True voxel size": f"{by(self.voxel_size)} mm",
            "Likely species": f"{self.species}, {self.content}" if self.species else "not recognised",
            "Axes by header": ", ".join(self.header_axes),
            "Axes as found": found or "not found",
            "Space": self.space or "its own",
        }
        for name, matrix in {"sform": self.sform, "qform": self.qform}.items():
            facts[name] = "not set" if matrix is None else _rows(matrix)
        if self.sform is None and self.qform is None:
            facts["Matrix used"] = _rows(self.affine)
        facts["Warnings"] = "\n".join(self.warnings) or "none"
        return "\n".join(
            f"{name + ':':<17}" + text.replace("\n", "\n" + " " * 17) for name, text in facts.items()
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def inspect_image(
    image: ImageLike,
    *,
    species: str | None = None,
    scale: float | None = None,
    picture: PathLike | None = None,
) -> Inspection:
    """Report an image's grid, header scale, species and pose, as every other function would find them.

    `species` and `scale` override what is detected. `picture` names a PNG, JPEG or PDF file, which gets
    three planes as the header claims them and as they were found, with the sides labelled.
    """
    if scale is not None:
        require_between("--scale", scale, 0)
    if picture is not None:
        require_choice("ending of --picture", Path(picture).suffix.lower(), _PICTURES)
    kind = find_species(species) if species else None
    with collected_warnings() as warnings:
        file = open_volumes([image])[0]
        protect_inputs(paths_among([file.path]), paths_among([picture]), "Choose another --picture.")
        values, pose, content = file.values(), None, None
        try:
            kind = kind or guess_species(file, scale)
            scale, pose, content = _locate(file, values, kind.name, scale)
        except InputError as error:
            log.warning("%s", error)
            kind, scale = None, scale or infer_scale(file, values, kind, None)[1]
    grid, forms = file.grid.scaled(1 / scale), forms_of(file.image)
    if picture is not None:
        views = {"As the header says": Volume(values, grid)}
        if kind and pose is not None:
            views["As found"] = _upright(Volume(values, grid), pose, kind.name)
        strips = {caption: plane_strip(view, width=1300, planes=_PLANES) for caption, view in views.items()}
        write_bytes(picture, as_bytes(stacked(strips), _PICTURES[Path(picture).suffix.lower()]))
    return Inspection(
        image=replace(file, volume_number=None).label,
        format=_format_of(file),
        data_type=file.image.get_data_dtype().name,
        shape=tuple(map(int, file.image.shape)),
        scale=float(scale),
        voxel_size=tuple(grid.voxel_size.tolist()),
        species=kind.name if kind else None,
        content=content,
        header_axes=nib.aff2axcodes(grid.affine, _SIDES),
        found_axes=None if pose is None else nib.aff2axcodes(np.linalg.solve(pose, grid.affine), _SIDES),
        rotation=None if pose is None else rotation_degrees(pose),
        affine=file.grid.affine,
        qform=forms.get("qform"),
        sform=forms.get("sform"),
        space=file.space,
        warnings=warnings,
    )


def _locate(
    file: ImageFile, values: np.ndarray, species: str, given: float | None
) -> tuple[float, np.ndarray, str]:
    """The header scale, the matrix from the species' space to the scan in true mm, and what it shows."""
    template = bundled_template(species)
    (scan,), scale = locate_brains([read_scan(file, file.stem, values)], template, given)
    if scan.head:
        return scale, scan.head.matrix, "whole head"
    moving = prepare_brain(Volume(values, file.grid.scaled(1 / scale)), file.label)
    fixed = prepare_template(template)
    pose = refine_affine(moving, fixed, find_pose(moving, fixed))
    if (
        assess(moving, fixed, Warp.from_affine(pose, fixed.grid.with_voxel_size(fixed.size / 10))).match
        < _LEAST_MATCH
    ):
        log.warning("%s shows little anatomy, so its pose is doubtful.", file.label)
    return scale, pose, "extracted brain"


def _upright(volume: Volume, pose: np.ndarray, species: str) -> Volume:
    template = bundled_template(species)
    grid = Grid.covering(template.tissues["soft"].grid.corners(), template.image.grid.spacing)
    return Volume(sample_at(blur_to(volume, grid.spacing), grid.positions(pose)), grid)


def _format_of(file: ImageFile) -> str:
    image = file.image
    if isinstance(image, ForeignImage):
        return str(image.extra["format"])
    kinds = {nib.Nifti2Header: "NIfTI-2", nib.Nifti1Header: "NIfTI-1", nib.AnalyzeHeader: "Analyze"}
    return next(
        (name for kind, name in kinds.items() if isinstance(image.header, kind)), type(image).__name__
    )


def _rows(matrix: np.ndarray) -> str:
    return "\n".join(" ".join(f"{value:z9.4g}" for value in row) for row in matrix[:3])
