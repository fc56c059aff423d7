"""spm.util.defs: saving a composed deformation, and warping images through it."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import nibabel as nib
import numpy as np
from pydantic import Field

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import (
    Constant,
    File,
    Files,
    Flag,
    Lengths,
    Menu,
    NamePart,
    NotEmpty,
    OptionalFile,
    OptionalFiles,
    OutputFolder,
    Repeated,
)
from rodentspm.batch.modules.prefixed import prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import (
    Degree,
    DegreeOrLabels,
    read_for_interpolation,
    require_overlap,
    reslice_image,
    within_all_images,
)
from rodentspm.batch.modules.util.compositions import BoxAndVoxels, Component, SpaceMapping, compose
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.images.grid import Grid
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.resampling import push, resample
from rodentspm.images.smoothing import smooth
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.field import PositionField
from rodentspm.spatial.prefixes import Prefix
from rodentspm.support.errors import InputError, quoted

# SPM's codes for what a push preserves.
_CONCENTRATIONS = 0  # a voxel gets the mean of what is pushed to it
_AMOUNTS = 1  # a voxel gets the sum
_LABELS = 2  # a voxel gets the commonest value

_SMALLEST_WEIGHT = 1e-20  # keeps a voxel that nothing was pushed to from dividing by 0

# A function that pushes values from an image's grid onto the output grid, weighted and smoothed.
_Spread = Callable[[np.ndarray], np.ndarray]


class Folder(Choice):
    """The folder of an output: the batch's folder, or a folder that is given."""

    savepwd: Constant | None = None
    saveusr: OutputFolder | None = None

    def path(self, context: Context) -> str | None:
        """Return the folder's path, or None if each output goes beside its source."""
        return str(context.folder) if self.savepwd else self.saveusr


class FolderOrSource(Folder):
    """The folder of warped images, which may also be each source image's folder."""

    savesrc: Constant | None = None


class OldFolder(FolderOrSource):
    """SPM8's one folder for all outputs, which may also be the first deformation's folder."""

    savedef: Constant | None = None


class SavedField(Fields):
    """The name and the folder of a deformation, or of its Jacobian determinant."""

    ofname: Annotated[NamePart, NotEmpty]
    savedir: Folder = Folder.model_construct(savepwd=True)

    def path(self, prefix: str, context: Context) -> str:
        """Return the file's path, with `prefix` before its name."""
        folder = str(self.savedir.path(context))
        return str(Path(folder, f"{prefix}{self.ofname.removesuffix('.nii')}.nii"))


class Warping(Fields):
    """The fields that SPM's Pullback and Pushforward share."""

    fnames: Files
    savedir: FolderOrSource = FolderOrSource.model_construct(savepwd=True)
    fwhm: Lengths | None = None
    prefix: NamePart = ""

    @property
    def smoothing_fwhm(self) -> np.ndarray:
        """The smoothing along x, y and z in header units, which is 0 if none is given."""
        return np.zeros(3) if self.fwhm is None else self.fwhm

    @property
    def is_modulated(self) -> bool:
        """Whether the warped images keep the sources' amounts."""
        return False

    @property
    def output_prefix(self) -> str:
        """The prefix that is given, or else SPM's: s if smoothed, then m if modulated, then w."""
        if self.prefix:
            return self.prefix
        smoothed = "s" if self.smoothing_fwhm.any() else ""
        modulated = "m" if self.is_modulated else ""
        return f"{smoothed}{modulated}w"

    def output_paths(self, context: Context) -> list[str]:
        """Name the warped images."""
        return [prefixed(path, self.output_prefix, self.savedir.path(context)) for path in self.fnames]


class Pull(Warping):
    """SPM's Pullback, which resamples images at the deformation's positions, onto the deformation's grid."""

    interp: DegreeOrLabels = 4
    mask: Flag = 1

    def write(self, mapping: SpaceMapping, context: Context) -> None:
        """Warp the images and write them. With `mask`, a voxel that any image lacks is blank in all."""
        field = mapping.field
        in_mask = within_all_images(open_volumes(self.fnames), field) if self.mask else True

        def warp(file: ImageFile) -> nib.Nifti1Image:
            values = reslice_image(
                read_for_interpolation(file, self.interp), field, self.interp, file.label, fill=np.nan
            )
            blank = np.nan if values.dtype.kind == "f" else 0
            values = np.where(in_mask, values, blank)
            if self.smoothing_fwhm.any():
                values = smooth(Volume(values.astype(np.float32), field.grid), self.smoothing_fwhm).data
            return make_image(values, field.grid, mapping.grid_space, "Warped")

        write_prefixed(self.fnames, self.output_prefix, warp, folder=self.savedir.path(context))


class FieldOfView(Choice):
    """The grid that images are pushed onto: an image's grid, or a bounding box with voxel sizes."""

    file: File | None = None
    bbvox: BoxAndVoxels | None = None

    def grid(self, field: PositionField) -> Grid:
        """Make the grid. What a bounding box leaves out is chosen so as to cover the field's positions."""
        if not self.bbvox:
            return open_volumes([str(self.file)])[0].grid
        finite_positions = field.positions[:, np.isfinite(field.positions).all(axis=0)].T
        return self.bbvox.grid(Grid.covering(finite_positions, field.grid.spacing))


class Push(Warping):
    """SPM's Pushforward, which adds each voxel of an image in at the position that the deformation gives."""

    weight: OptionalFile = None
    fov: FieldOfView
    preserve: Annotated[
        int, Menu({_CONCENTRATIONS: "concentrations", _AMOUNTS: "amounts", _LABELS: "labels"})
    ] = _CONCENTRATIONS

    @property
    def is_modulated(self) -> bool:
        return self.preserve == _AMOUNTS

    def write(self, mapping: SpaceMapping, context: Context) -> None:
        """Warp the images and write them: labels in their own type, and other images as float32."""
        grid = self.fov.grid(mapping.field)

        def warp(file: ImageFile) -> nib.Nifti1Image:
            return make_image(self._push(file, mapping.field, grid), grid, mapping.position_space, "Warped")

        dtype = None if self.preserve == _LABELS else "float32"
        write_prefixed(self.fnames, self.output_prefix, warp, dtype=dtype, folder=self.savedir.path(context))

    def _push(self, file: ImageFile, field: PositionField, grid: Grid) -> np.ndarray:
        """Push one image through the field, and return its values on `grid`."""
        require_overlap(file.grid, PositionField(field.grid.positions(), field.grid), file.label)
        positions = field.on(file.grid).positions
        values = file.values(None if self.preserve == _LABELS else np.float32)
        weights = np.isfinite(values) * self._weights_on(file.grid)

        def spread(source_values: np.ndarray) -> np.ndarray:
            pushed = Volume(push(source_values * weights, positions, grid), grid)
            return smooth(pushed, self.smoothing_fwhm).data

        if self.preserve == _LABELS:
            return _push_labels(values, spread, grid)
        if self.preserve == _AMOUNTS:
            return spread(np.nan_to_num(values)) * np.float32(file.grid.voxel_volume / grid.voxel_volume)
        return _push_concentrations(values, spread)

    def _weights_on(self, grid: Grid) -> np.ndarray | float:
        """Resample the image of weights onto a source's grid. With no such image, every voxel weighs 1."""
        if not self.weight:
            return 1.0
        return resample(open_image(self.weight).volume(), grid).data


def _push_labels(labels: np.ndarray, spread: _Spread, grid: Grid) -> np.ndarray:
    """Give each voxel of `grid` the label of which most is pushed to it."""
    winners = np.zeros(grid.shape, labels.dtype)
    largest_share = np.zeros(grid.shape, np.float32)
    for label in np.unique(labels[np.isfinite(labels)]):
        share = spread(labels == label)
        winners[share > largest_share] = label
        largest_share = np.maximum(share, largest_share)
    return winners


def _push_concentrations(values: np.ndarray, spread: _Spread) -> np.ndarray:
    """Give each output voxel the weighted mean of the values that are pushed to it, or NaN if none are."""
    total_weight = spread(np.ones(values.shape))
    mean = spread(np.nan_to_num(values)) / total_weight.clip(_SMALLEST_WEIGHT)
    return np.where(total_weight > 0, mean, np.float32(np.nan))


class Output(Choice):
    """One thing to do with the deformation: save it, save its Jacobian determinant, or warp images."""

    savedef: SavedField | None = None
    savejac: SavedField | None = None
    pull: Pull | None = None
    push: Push | None = None


class Deformations(Module):
    """Composes and inverts deformations, and pulls or pushes images through them.

    `savepwd` is the batch's folder. SPM8 has no `out`, but `ofname` for the deformation to save and `fnames`
    for the images to pull, with their `savedir` and `interp`. There, `savedef` is the folder of the first
    deformation in `comp`, into which `savesrc` saves the deformation too.

    Outputs: `def`, `jac` and `warped`.
    """

    comp: Annotated[Repeated[Component], NotEmpty]
    out: Repeated[Output] = Field(default_factory=list)
    ofname: NamePart = ""
    fnames: OptionalFiles = Field(default_factory=list)
    savedir: OldFolder = OldFolder.model_construct(savepwd=True)
    interp: Degree = 1

    def _all_outputs(self) -> list[Output]:
        """List what is to be done with the deformation, with SPM8's fields in today's form."""
        old_fields = self.model_fields_set - {"comp", "out"}
        if self.out and old_fields:
            raise InputError(f"It has both out and SPM8's {quoted(sorted(old_fields))}. Put those into out.")
        outputs = list(self.out)
        if self.ofname:
            saved = SavedField.model_construct(ofname=self.ofname, savedir=self._old_deformation_folder())
            outputs.append(Output.model_construct(savedef=saved))
        if self.fnames:
            folder = self._old_deformation_folder() if self.savedir.savedef else self.savedir
            pull = Pull.model_construct(fnames=self.fnames, savedir=folder, interp=self.interp, mask=0)
            outputs.append(Output.model_construct(pull=pull))
        return outputs

    def _old_deformation_folder(self) -> Folder:
        """Return the folder that SPM8's `savedir` chooses for the deformation."""
        if not (self.savedir.savedef or self.savedir.savesrc):
            return self.savedir
        files = [file for component in self.comp for file in component.files]
        if not files:
            raise InputError(
                "savedir asks for the folder of a deformation's file, but comp has none. Use saveusr."
            )
        return Folder.model_construct(saveusr=str(Path(files[0]).parent) if all_known(files[:1]) else UNKNOWN)

    def plan(self, context: Context) -> Outputs:
        outputs: Outputs = {"def": [], "jac": [], "warped": []}
        for output in self._all_outputs():
            if output.savedef:
                outputs["def"].append(output.savedef.path(Prefix.DEFORMATION, context))
            elif output.savejac:
                outputs["jac"].append(output.savejac.path("j_", context))
            else:
                _, warping = output.chosen
                outputs["warped"] += warping.output_paths(context)
        return outputs

    def run(self, context: Context) -> Outputs:
        mapping = compose(self.comp, context)
        for output in self._all_outputs():
            if output.savedef:
                _save_deformation(mapping, output.savedef.path(Prefix.DEFORMATION, context))
            elif output.savejac:
                _save_jacobian(mapping, output.savejac.path("j_", context))
            else:
                _, warping = output.chosen
                warping.write(mapping, context)
        return self.plan(context)


def _save_deformation(mapping: SpaceMapping, path: str) -> None:
    """Write a mapping as a y_ file, which records the names of its two spaces."""
    source = Frame(mapping.position_space, mapping.position_space or "an unnamed space")
    target = Frame(mapping.grid_space, mapping.grid_space or "an unnamed space")
    Deformation(mapping.field, source, target).save(path)


def _save_jacobian(mapping: SpaceMapping, path: str) -> None:
    """Write the Jacobian determinant of a mapping, on the mapping's grid."""
    field = mapping.field
    save_image(make_image(field.jacobian(), field.grid, mapping.grid_space, "Jacobian determinant"), path)
