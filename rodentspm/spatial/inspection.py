"""What an image's header claims, and what its content shows."""

import html
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np

from rodentspm.images.formats.foreign import ForeignImage
from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import infer_scale
from rodentspm.images.orientation import header_forms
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
from rodentspm.spaces.template_set import bundled_template
from rodentspm.spatial.inputs.heads import guess_species, locate_brains
from rodentspm.spatial.inputs.scans import read_scan
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError, require_between, require_choice
from rodentspm.support.files import PathLike, paths_among, protect_inputs, write_bytes
from rodentspm.support.notices import collected_warnings, log

# The sides of the animal at the low and the high end of x, y and z.
_SIDES = (("left", "right"), ("posterior", "anterior"), ("ventral", "dorsal"))
# The header scales that amount to a unit of length, as they are printed.
_SCALE_UNITS = {1.0: " (true millimetres)", 1000.0: " (microns)", 0.001: " (metres)"}
# Each of these classes is a subclass of the next, so the order matters.
_HEADER_FORMATS = {nib.Nifti2Header: "NIfTI-2", nib.Nifti1Header: "NIfTI-1", nib.AnalyzeHeader: "Analyze"}
_NAME_WIDTH = 17  # characters: the longest name of a printed fact, with its colon and a space

_PICTURE_FORMATS = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".pdf": "pdf"}  # by the file's ending
_PICTURE_PLANES = ((0, 0.45), (1, 0.5), (2, 0.55))  # the axis that is cut, and how far along the brain
_PICTURE_WIDTH = 1300  # pixels

_LEAST_MATCH = 0.03  # of an affine fit: noise in the shape of a brain stays under it
_AFFINE_GRID_DIVISIONS = 10  # of the brain's size: an affine has no detail, so a coarse grid holds it


@dataclass(frozen=True, eq=False)
class Inspection:
    """The facts of one image. Printing it lists them.

    Attributes
    ----------
    image, format, data_type, shape
        The image's path, format, data type and shape, as stored. Of a 4D image the first volume is examined.
    scale
        Header units to a true millimetre.
    voxel_size
        The voxel size in true millimetres.
    species, content
        "mouse" or "rat", and "whole head" or "extracted brain". None if no brain was recognised.
    header_axes, found_axes
        Where each voxel axis leads in the animal, by the header and by the brain's shape. Left and right
        are the header's in both.
    rotation
        Degrees between the pose that the header claims and the pose that was found.
    affine, qform, sform
        The matrix (4, 4) that is used, and those of a NIfTI header that are set.
    space
        The space that the image was normalised to, if its header says so.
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

    def __repr__(self) -> str:
        facts = self._facts()
        return (
            f"<Inspection {self.image}: {facts['Grid']} voxels of {facts['True voxel size']}; "
            f"{facts['Likely species']}>"
        )

    def __str__(self) -> str:
        new_line = "\n" + " " * _NAME_WIDTH
        return "\n".join(
            f"{name}:".ljust(_NAME_WIDTH) + text.replace("\n", new_line)
            for name, text in self._facts().items()
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def _facts(self) -> dict[str, str]:
        """Put each fact into words, under the name that is printed before it."""
        found_axes = "not found"
        if self.found_axes:
            found_axes = f"{', '.join(self.found_axes)}; {self.rotation:.0f} degrees from the header's"
        facts = {
            "Image": self.image,
            "Format": f"{self.format}, {self.data_type}",
            "Grid": " x ".join(map(str, self.shape)),
            "Header's voxels": _format_sizes(np.multiply(self.voxel_size, self.scale)),
            "Header scale": f"x{self.scale:g}{_SCALE_UNITS.get(self.scale, '')}",
            "True voxel size": f"{_format_sizes(self.voxel_size)} mm",
            "Likely species": f"{self.species}, {self.content}" if self.species else "not recognised",
            "Axes by header": ", ".join(self.header_axes),
            "Axes as found": found_axes,
            "Space": self.space or "its own",
            "sform": _format_matrix(self.sform),
            "qform": _format_matrix(self.qform),
        }
        if self.sform is None and self.qform is None:
            facts["Matrix used"] = _format_matrix(self.affine)
        facts["Warnings"] = "\n".join(self.warnings) or "none"
        return facts


class _Recognised(NamedTuple):
    """A brain that was recognised in an image.

    `content` is "whole head" or "extracted brain". `pose` (4, 4) leads from the species' space to the
    image, in true mm.
    """

    species: str
    content: str
    pose: np.ndarray


def inspect_image(
    image: ImageLike,
    *,
    species: str | None = None,
    scale: float | None = None,
    picture: PathLike | None = None,
) -> Inspection:
    """Report an image's grid, header scale, species and pose, as every other function would find them.

    Parameters
    ----------
    image
        A file, a DICOM folder, a Bruker scan or a nibabel image. It need not show a brain.
    species
        "mouse" or "rat", in place of the species that is detected.
    scale
        Header units to a true millimetre, in place of the scale that is detected.
    picture
        A PNG, JPEG or PDF file to write. It gets three planes as the header claims them and as they were
        found, with the sides labelled.

    Returns
    -------
    Inspection
        The facts, which are listed when it is printed.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> facts = rodentspm.inspect_image(MouseSimulator(seed=0, voxel_size=0.4).scan().image)
    >>> facts.species, facts.content, facts.scale
    ('mouse', 'extracted brain', 1.0)
    >>> facts.found_axes
    ('right', 'anterior', 'dorsal')
    """
    if scale is not None:
        require_between(argument("scale"), scale, 0)
    if picture is not None:
        require_choice(f"ending of {argument('picture')}", Path(picture).suffix.lower(), _PICTURE_FORMATS)
    likely_species = find_species(species) if species else None

    with collected_warnings() as warnings:
        file = open_volumes([image])[0]
        advice = f"Choose another {argument('picture')}."
        protect_inputs(paths_among([file.path]), paths_among([picture]), advice)
        values = file.values()
        try:
            likely_species = likely_species or guess_species(file, scale)
            brain, scale = _recognise_brain(file, values, likely_species.name, scale)
        except InputError as error:  # an image with no brain in it is still described
            log.warning("%s", error)
            brain = None
            if scale is None:
                _, scale, _ = infer_scale(file, values, likely_species, None)

    grid = file.grid.scaled(1 / scale)
    if picture is not None:
        _save_picture(Volume(values, grid), brain, picture)
    forms = header_forms(file.image)
    return Inspection(
        image=replace(file, volume_number=None).label,
        format=_format_name(file),
        data_type=file.image.get_data_dtype().name,
        shape=tuple(map(int, file.image.shape)),
        scale=float(scale),
        voxel_size=tuple(grid.voxel_size.tolist()),
        species=brain.species if brain else None,
        content=brain.content if brain else None,
        header_axes=nib.aff2axcodes(grid.affine, _SIDES),
        found_axes=nib.aff2axcodes(np.linalg.solve(brain.pose, grid.affine), _SIDES) if brain else None,
        rotation=rotation_degrees(brain.pose) if brain else None,
        affine=file.grid.affine,
        qform=forms.get("qform"),
        sform=forms.get("sform"),
        space=file.space,
        warnings=warnings,
    )


def _recognise_brain(
    file: ImageFile, values: np.ndarray, species: str, given_scale: float | None
) -> tuple[_Recognised, float]:
    """Find the pose of this species' brain in an image, and the image's header scale."""
    template = bundled_template(species)
    (scan,), scale = locate_brains([read_scan(file, file.stem, values)], template, given_scale)
    if scan.head:
        return _Recognised(species, "whole head", scan.head.matrix), scale
    moving = prepare_brain(scan.file.volume(scale), file.label)
    fixed = prepare_template(template)
    pose = refine_affine(moving, fixed, find_pose(moving, fixed))
    warp = Warp.from_affine(pose, fixed.grid.with_voxel_size(fixed.size / _AFFINE_GRID_DIVISIONS))
    if assess(moving, fixed, warp).match < _LEAST_MATCH:
        log.warning("%s shows little anatomy, so its pose is doubtful.", file.label)
    return _Recognised(species, "extracted brain", pose), scale


def _save_picture(volume: Volume, brain: _Recognised | None, path: PathLike) -> None:
    """Draw three planes of a volume as its header places it and, if a brain was recognised, upright."""
    views = {"As the header says": volume}
    if brain:
        views["As found"] = _turned_upright(volume, brain)
    strips = {
        caption: plane_strip(view, width=_PICTURE_WIDTH, planes=_PICTURE_PLANES)
        for caption, view in views.items()
    }
    write_bytes(path, as_bytes(stacked(strips), _PICTURE_FORMATS[Path(path).suffix.lower()]))


def _turned_upright(volume: Volume, brain: _Recognised) -> Volume:
    """Resample a volume in its species' space, on a grid that is wide enough to show the head."""
    template = bundled_template(brain.species)
    grid = Grid.covering(template.tissues["soft"].grid.corners(), template.image.grid.spacing)
    return Volume(sample_at(blur_to(volume, grid.spacing), grid.positions(brain.pose)), grid)


def _format_name(file: ImageFile) -> str:
    """Name the format in which an image is stored."""
    image = file.image
    if isinstance(image, ForeignImage):
        return str(image.extra["format"])
    for header_class, name in _HEADER_FORMATS.items():
        if isinstance(image.header, header_class):
            return name
    return type(image).__name__


def _format_sizes(sizes: np.ndarray | tuple[float, ...]) -> str:
    """Write lengths along the axes, as in '0.1 x 0.1 x 0.5'."""
    return " x ".join(f"{size:.4g}" for size in sizes)


def _format_matrix(matrix: np.ndarray | None) -> str:
    """Write the first three rows of an affine in columns, or say that there is none."""
    if matrix is None:
        return "not set"
    return "\n".join(" ".join(f"{value:z9.4g}" for value in row) for row in matrix[:3])
