"""The DARTEL modules that apply flow fields: crt_warped, crt_iwarped, jacdet and mni_norm."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NamedTuple

import nibabel as nib
import numpy as np

from rodentspm.batch.context import UNKNOWN, Context, Outputs, all_known
from rodentspm.batch.fields import File, Files, Flag, Lengths, NotEmpty, OptionalFile, Repeated
from rodentspm.batch.modules.dartel.estimate_flows import Squarings
from rodentspm.batch.modules.dartel.flow_files import Flow
from rodentspm.batch.modules.grids import Box, VoxelSizes, box_grid
from rodentspm.batch.modules.prefixed import path_beside, prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import Degree, read_for_interpolation, reslice_image
from rodentspm.batch.modules.spatial.smooth import choose_fwhm
from rodentspm.batch.schema import Choice, Fields, Module
from rodentspm.images.grid import Grid
from rodentspm.images.naming import split_volume_number, stem_of
from rodentspm.images.reading import ImageFile, open_volumes
from rodentspm.images.resampling import blur_to
from rodentspm.images.smoothing import smooth
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.population.stereotaxic import register_to_space
from rodentspm.registration.field import PositionField
from rodentspm.registration.quality import report_quality
from rodentspm.spaces.template_set import template_from_tissues
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.support.arguments import arguments
from rodentspm.support.errors import InputError

_DEFAULT_SQUARINGS = 6  # SPM's default K, which is 64 time steps
_TRILINEAR = 1  # SPM's code for the interpolation
_LEAST_WEIGHT = 1e-6  # a floor for the smoothed Jacobian, which is 0 where nothing was scanned


class AnimalImages(NamedTuple):
    """The path of an animal's flow field, and the paths of the images that it warps."""

    flow: str
    images: list[str]


def _group_by_animal(flows: list[str], image_lists: list[list[str]]) -> list[AnimalImages]:
    """Give each flow field its image from each list. Every list has one image for each animal."""
    counts = [len(paths) for paths in image_lists]
    if any(count != len(flows) for count in counts):
        raise InputError(f"There are {len(flows)} flow fields, but the lists have {counts} images.")
    return [AnimalImages(flow, images) for flow, *images in zip(flows, *image_lists, strict=True)]


def _grouped_outputs(name_pattern: str, groups: Sequence[list[str]]) -> Outputs:
    """Name all the paths `files`, and each group by `name_pattern` with its number from 1."""
    outputs = {"files": [path for group in groups for path in group]}
    for number, group in enumerate(groups, 1):
        outputs[name_pattern.format(number)] = group
    return outputs


def _table_outputs(table: str, paths_by_animal: list[list[str]]) -> Outputs:
    """Name outputs as SPM does, in a `table` with a row for each animal and a column for each image."""
    columns = [list(paths) for paths in zip(*paths_by_animal, strict=True)]
    outputs = _grouped_outputs(table + "(:,{})", columns)
    for number, paths in enumerate(paths_by_animal, 1):
        outputs[f"{table}({number},:)"] = paths
    return outputs


def _unknown_table_outputs(table: str, column_count: int | None = None) -> Outputs:
    """Plan the outputs of a `table` whose animals, and perhaps whose columns, only the run will tell."""
    columns = [UNKNOWN] if column_count is None else range(1, column_count + 1)
    names = ["files", f"{table}({UNKNOWN},:)", *(f"{table}(:,{column})" for column in columns)]
    return {name: [UNKNOWN] for name in names}


class CreateWarped(Module):
    """Warps each animal's images to the DARTEL template, and writes them beside the animal's flow field.

    Each list in `images` has one image for each flow field. With `jactransf`, the images are modulated, so
    that they keep their total amounts of tissue.

    Outputs: `files` has all the warped images, `files(:,k)` those of list k, and `files(k,:)` those of animal
    k.
    """

    flowfields: Files
    images: Annotated[Repeated[Files], NotEmpty]
    jactransf: Flag = 0
    K: Squarings = _DEFAULT_SQUARINGS
    interp: Degree = _TRILINEAR

    @property
    def _prefix(self) -> str:
        """The prefix of the warped images."""
        return "mw" if self.jactransf else "w"

    def plan(self, context: Context) -> Outputs:
        if not all_known(self.flowfields, *self.images):
            return _unknown_table_outputs("files", len(self.images))
        paths_by_animal = []
        for animal in _group_by_animal(self.flowfields, self.images):
            folder = str(Path(animal.flow).parent)
            paths_by_animal.append([prefixed(path, self._prefix, folder) for path in animal.images])
        return _table_outputs("files", paths_by_animal)

    def run(self, context: Context) -> Outputs:
        for animal in _group_by_animal(self.flowfields, self.images):
            self._write_warped(animal)
        return self.plan(context)

    def _write_warped(self, animal: AnimalImages) -> None:
        """Write an animal's images on the template's grid."""
        flow = Flow.load(animal.flow)
        field = flow.backward(self.K)
        modulation = field.jacobian() / np.float32(flow.zoom**3) if self.jactransf else 1

        def warp_volume(file: ImageFile) -> nib.Nifti1Image:
            values = reslice_image(flow.read_in_scan(file), field, self.interp, file.label, fill=0)
            return make_image(values * modulation, field.grid, description="DARTEL warped")

        folder = str(Path(animal.flow).parent)
        write_prefixed(animal.images, self._prefix, warp_volume, dtype="float32", folder=folder)


class CreateInverseWarped(Module):
    """Warps images from the DARTEL template's space, such as a mask of a region, back to each animal.

    Every image is warped through every flow field, onto the grid of that animal's imported images.

    Outputs: `files` has all the warped images, `files(:,k)` image k in every animal, and `files(k,:)` every
    image in animal k.
    """

    flowfields: Files
    images: Files
    K: Squarings = _DEFAULT_SQUARINGS
    interp: Degree = _TRILINEAR

    def plan(self, context: Context) -> Outputs:
        if not all_known(self.flowfields, self.images):
            return _unknown_table_outputs("files")
        paths_by_animal = []
        for flow in self.flowfields:
            paths_by_animal.append([self._output_path(flow, image) for image in self.images])
        outputs = _table_outputs("files", paths_by_animal)
        _require_distinct(outputs["files"])
        return outputs

    def run(self, context: Context) -> Outputs:
        for flow in self.flowfields:
            field = Flow.load(flow).forward(self.K)
            for image in self.images:
                save_image(self._warp_image(image, field), self._output_path(flow, image))
        return self.plan(context)

    def _warp_image(self, path: str, field: PositionField) -> nib.Nifti1Image:
        """Resample each volume of an image at the field's positions."""
        volumes = [
            reslice_image(read_for_interpolation(file, self.interp), field, self.interp, file.label, fill=0)
            for file in open_volumes([path])
        ]
        values = np.stack(volumes, axis=-1) if len(volumes) > 1 else volumes[0]
        return make_image(values, field.grid, description="DARTEL inverse warped")

    def _output_path(self, flow: str, image: str) -> str:
        """Return the path of `image` once it is warped through the flow field `flow`."""
        return path_beside(flow, f"w{stem_of(image)}_")


def _require_distinct(warped_paths: list[str]) -> None:
    """Refuse inverse-warped images that would replace each other."""
    ((path, count),) = Counter(warped_paths).most_common(1)
    if count > 1:
        raise InputError(
            f"{count} images would be written as {path}. Give the images different names, and list a 4D "
            "file once, with no volume number."
        )


class Jacobians(Module):
    """Writes each flow field's Jacobian determinant, which is above 1 where the animal is locally larger.

    It compares the animal's imported images with the template, so the rigid import is no part of it.

    Output: `files`, the `jac_` images.
    """

    flowfields: Files
    K: Squarings = _DEFAULT_SQUARINGS

    def plan(self, context: Context) -> Outputs:
        return {"files": [self._output_path(flow) for flow in self.flowfields]}

    def run(self, context: Context) -> Outputs:
        for path in self.flowfields:
            flow = Flow.load(path)
            without_import = replace(flow, to_scan=flow.grid.affine)
            jacobian = without_import.backward(self.K).jacobian()
            image = make_image(jacobian, flow.grid, description="Jacobian determinant")
            save_image(image, self._output_path(path))
        return self.plan(context)

    def _output_path(self, flow: str) -> str:
        """Return the path of a flow field's Jacobian image."""
        name = stem_of(flow).removeprefix("u_")
        return str(Path(flow).with_name(f"jac_{name}.nii"))


class OneAnimal(Fields):
    """An animal's flow field and images."""

    flowfield: File
    images: Files


class ManyAnimals(Fields):
    """Every animal's flow field, and lists with one image for each animal."""

    flowfields: Files
    images: Annotated[Repeated[Files], NotEmpty]


class AnimalsToWarp(Choice):
    """The flow fields and images of mni_norm, given animal by animal or as lists."""

    subj: Annotated[Repeated[OneAnimal], NotEmpty] | None = None
    subjs: ManyAnimals | None = None

    def animals(self) -> list[AnimalImages]:
        """List each animal's flow field and images."""
        if self.subjs:
            return _group_by_animal(self.subjs.flowfields, self.subjs.images)
        return [AnimalImages(animal.flowfield, animal.images) for animal in self.subj or ()]


def register_template_to_space(
    template: str | None,
    flow_grid: Grid,
    box: np.ndarray | None,
    voxel_sizes: np.ndarray | None,
    context: Context,
) -> tuple[PositionField, str | None]:
    """Register a DARTEL `template` to the species' bundled space, and return the warp and the space's name.

    The warp says where each voxel of the results lies in the template, whose grid is `flow_grid`. The
    results' grid has the bounding `box` and the `voxel_sizes`, in header units. With no template, the results
    stay in the flow fields' space, which has no name.
    """
    if not template:
        grid = box_grid(flow_grid, box, voxel_sizes)
        return PositionField(grid.positions(), grid), None
    classes = open_volumes([split_volume_number(template)[0]])
    if not classes[0].grid.matches(flow_grid):
        raise InputError(
            f"{template} is not on the flow fields' grid. Give the template that they were made with."
        )
    study_template = template_from_tissues(classes, context.species, context.scale)
    species = study_template.species
    if species is None:
        raise InputError(
            f"The size of {template} fits neither a mouse nor a rat. Give {arguments('species', 'scale')}."
        )
    space = open_template(species.name, None, None)
    scale = study_template.frame.scale
    context.announce(species, scale, template)
    field, quality = register_to_space(study_template, space)
    report_quality(quality, "the template to the atlas")
    default_grid = space.output_grid([flow_grid.spacing / scale]).scaled(scale)
    grid = box_grid(default_grid, box, voxel_sizes)
    return field.scaled(scale, scale).on(grid, extend=True), space.frame.key


class ToSpace(Module):
    """Warps each animal's images into the species' bundled space and smooths them, ready for statistics.

    Give the last DARTEL template as `template`. rodentspm matches it to the bundled space by a warp, where
    SPM uses an affine, so that your clusters get region names. Without a template, the images stay in the
    flow fields' space. Set `preserve` to 1 to modulate them, as for VBM. If you leave out `fwhm`, it is three
    voxels.

    Outputs: `files` has all the images. With `subj`, `{k}` or `(k)` has those of animal k. With `subjs`,
    `(:,k)` has those of list k, and `(k,:)` those of animal k.
    """

    template: OptionalFile = None
    data: AnimalsToWarp
    vox: VoxelSizes | None = None
    bb: Box | None = None
    preserve: Flag = 0
    fwhm: Lengths | None = None

    @property
    def _prefix(self) -> str:
        """The prefix of the images: w, after m if they are modulated and s if they are smoothed."""
        prefix = "mw" if self.preserve else "w"
        is_smoothed = self.fwhm is None or self.fwhm.any()
        return f"s{prefix}" if is_smoothed else prefix

    def plan(self, context: Context) -> Outputs:
        lists = self.data.subjs
        if lists and not all_known(lists.flowfields, *lists.images):
            return _unknown_table_outputs("", len(lists.images))
        paths_by_animal = []
        for animal in self.data.animals():
            paths_by_animal.append([prefixed(path, self._prefix) for path in animal.images])
        if lists:
            return _table_outputs("", paths_by_animal)
        return _grouped_outputs("({})", paths_by_animal)

    def run(self, context: Context) -> Outputs:
        animals = self.data.animals()
        first_flow = Flow.load(animals[0].flow)
        to_template, space = register_template_to_space(
            self.template, first_flow.grid, self.bb, self.vox, context
        )
        if self.template:
            scale = context.scale_of(open_volumes([self.template])[0])
        else:
            scale = context.scale_of(open_volumes(animals[0].images[:1])[0]) / first_flow.zoom
        fwhm = choose_fwhm(self.fwhm, to_template.grid, scale, "the results")
        for animal in animals:
            self._write_normalised(animal, to_template, space, fwhm)
        return self.plan(context)

    def _write_normalised(
        self, animal: AnimalImages, to_template: PositionField, space: str | None, fwhm: np.ndarray
    ) -> None:
        """Write an animal's images on the grid of `to_template`, smoothed by `fwhm` in header units."""
        flow = Flow.load(animal.flow)
        grid = to_template.grid
        field = PositionField(flow.backward(_DEFAULT_SQUARINGS).at(to_template.positions, extend=True), grid)
        jacobian = field.jacobian().clip(0) / np.float32(flow.zoom**3)
        spacing_in_scan = grid.spacing * flow.zoom

        def normalise_volume(file: ImageFile) -> nib.Nifti1Image:
            values = reslice_image(
                blur_to(flow.read_in_scan(file), spacing_in_scan), field, _TRILINEAR, file.label, fill=np.nan
            )
            # Each place counts by how much of the animal it holds, as if its voxels were pushed there.
            weight = np.where(np.isnan(values), np.float32(0), jacobian)
            smoothed = smooth(Volume(np.nan_to_num(values) * weight, grid), fwhm).data
            if not self.preserve:
                smoothed = smoothed / smooth(Volume(weight, grid), fwhm).data.clip(_LEAST_WEIGHT)
            return make_image(smoothed, grid, space, "DARTEL normalised")

        write_prefixed(animal.images, self._prefix, normalise_volume, dtype="float32")
