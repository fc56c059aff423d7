"""The DARTEL modules that apply flow fields."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import nibabel as nib
import numpy as np

from rodentspm.batch.context import Context, Outputs, all_known
from rodentspm.batch.fields import File, Files, Flag, Lengths, NotEmpty, OptionalFile, Repeated
from rodentspm.batch.modules.dartel.estimate_flows import Squarings
from rodentspm.batch.modules.dartel.flow_files import Flow
from rodentspm.batch.modules.grids import Box, VoxelSizes, box_grid
from rodentspm.batch.modules.prefixed import beside, prefixed, write_prefixed
from rodentspm.batch.modules.reslicing import Degree, pull_image, read_for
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
from rodentspm.support.errors import InputError


def _by_animal(flows: list[str], lists: list[list[str]]) -> Iterator[tuple[str, list[str]]]:
    if all_known(flows, *lists) and any(len(paths) != len(flows) for paths in lists):
        raise InputError(
            f"There are {len(flows)} flow fields, but the lists have {list(map(len, lists))} images."
        )
    return zip(flows, map(list, zip(*lists, strict=False)), strict=False)


class CreateWarped(Module):
    """Warps images to the template, beside their flow fields.

    Outputs: `files`, and `files(:,k)` for each list.
    """

    flowfields: Files
    images: Annotated[Repeated[Files], NotEmpty]
    jactransf: Flag = 0
    K: Squarings = 6
    interp: Degree = 1

    def plan(self, context: Context) -> Outputs:
        prefix = "mw" if self.jactransf else "w"
        rows = [
            [prefixed(path, prefix, str(Path(flow).parent)) for path in paths]
            for flow, paths in _by_animal(self.flowfields, self.images)
        ]
        columns = {f"files(:,{k})": list(column) for k, column in enumerate(zip(*rows, strict=True), 1)}
        return {"files": [path for column in columns.values() for path in column], **columns}

    def run(self, context: Context) -> Outputs:
        for path, images in _by_animal(self.flowfields, self.images):
            self._warp(Flow.load(path), images, str(Path(path).parent))
        return self.plan(context)

    def _warp(self, flow: Flow, images: list[str], folder: str) -> None:
        field = flow.backward(self.K)
        amount = field.jacobian() / np.float32(flow.zoom**3) if self.jactransf else 1

        def warped(file: ImageFile) -> nib.Nifti1Image:
            values = pull_image(flow.in_scan(file), field, self.interp, file.label, fill=0)
            return make_image(values * amount, field.grid, description="DARTEL warped")

        write_prefixed(images, "mw" if self.jactransf else "w", warped, dtype="float32", folder=folder)


class CreateInverseWarped(Module):
    """Warps images of the template's space to each animal, on the imported grid. Output: `files`."""

    flowfields: Files
    images: Files
    K: Squarings = 6
    interp: Degree = 1

    def plan(self, context: Context) -> Outputs:
        return {"files": [self._path(flow, image) for image in self.images for flow in self.flowfields]}

    def run(self, context: Context) -> Outputs:
        for flow in self.flowfields:
            field = Flow.load(flow).forward(self.K)
            for image in self.images:
                volumes = [
                    pull_image(
                        read_for(file, self.interp),
                        field,
                        self.interp,
                        file.label,
                        fill=0,
                    )
                    for file in open_volumes([image])
                ]
                values = np.stack(volumes, axis=-1) if len(volumes) > 1 else volumes[0]
                save_image(
                    make_image(values, field.grid, description="DARTEL inverse warped"),
                    self._path(flow, image),
                )
        return self.plan(context)

    def _path(self, flow: str, image: str) -> str:
        return beside(flow, f"w{stem_of(image)}_")


class Jacobians(Module):
    """Writes each flow's Jacobian determinant, without the rigid import. Output: `files`."""

    flowfields: Files
    K: Squarings = 6

    def plan(self, context: Context) -> Outputs:
        return {
            "files": [
                str(Path(flow).with_name(f"jac_{stem_of(flow).removeprefix('u_')}.nii"))
                for flow in self.flowfields
            ]
        }

    def run(self, context: Context) -> Outputs:
        outputs = self.plan(context)
        for path, target in zip(self.flowfields, outputs["files"], strict=True):
            flow = Flow.load(path)
            values = replace(flow, to_scan=flow.grid.affine).backward(self.K).jacobian()
            save_image(make_image(values, flow.grid, description="Jacobian determinant"), target)
        return outputs


class OneAnimal(Fields):
    flowfield: File
    images: Files


class ManyAnimals(Fields):
    flowfields: Files
    images: Annotated[Repeated[Files], NotEmpty]


class Data(Choice):
    subj: Annotated[Repeated[OneAnimal], NotEmpty] | None = None
    subjs: ManyAnimals | None = None

    def animals(self) -> list[tuple[str, list[str]]]:
        if self.subjs:
            return list(_by_animal(self.subjs.flowfields, self.subjs.images))
        return [(animal.flowfield, animal.images) for animal in self.subj or ()]


def onward_to_space(
    template: str | None, flows: Grid, box: np.ndarray | None, sizes: np.ndarray | None, context: Context
) -> tuple[PositionField, str | None]:
    """Where each voxel of the results lies in the flow fields' space, and the name of the
    results' space.
    """
    if not template:
        grid = box_grid(flows, box, sizes)
        return PositionField(grid.positions(), grid), None
    files = open_volumes([split_volume_number(template)[0]])
    if not files[0].grid.matches(flows):
        raise InputError(
            f"{template} is not on the flow fields' grid. Give the template that they were made with."
        )
    own = template_from_tissues(files, context.species, context.scale)
    if own.species is None:
        raise InputError(
            f"The size of {template} fits neither a mouse nor a rat. Give --species and --scale."
        )
    space, scale = open_template(own.species.name, None, None), own.frame.scale
    context.announce(own.species, scale, template)
    field, quality = register_to_space(own, space)
    report_quality(quality, "the template to the atlas")
    grid = box_grid(space.output_grid([flows.spacing / scale]).scaled(scale), box, sizes)
    return field.scaled(scale, scale).on(grid, extend=True), space.frame.key


class ToSpace(Module):
    """Warps and smooths images into the species' bundled space, so that clusters get names.

    The final `template` is matched to that space by a warp, where SPM uses an affine. With none, results stay
    in the flow fields' space. Without `fwhm`, it is three voxels. Outputs: `files`; `(k)` for each of `subj`,
    or `(:,k)` for each list of `subjs`.
    """

    template: OptionalFile = None
    data: Data
    vox: VoxelSizes | None = None
    bb: Box | None = None
    preserve: Flag = 0
    fwhm: Lengths | None = None

    @property
    def _prefix(self) -> str:
        return "s" * bool(self.fwhm is None or self.fwhm.any()) + "m" * self.preserve + "w"

    def plan(self, context: Context) -> Outputs:
        rows = [[prefixed(path, self._prefix) for path in paths] for _, paths in self.data.animals()]
        groups = {f"({k})": row for k, row in enumerate(rows, 1)}
        if self.data.subjs:
            groups = {f"(:,{k})": list(column) for k, column in enumerate(zip(*rows, strict=True), 1)}
        return {"files": [path for group in groups.values() for path in group], **groups}

    def run(self, context: Context) -> Outputs:
        animals = self.data.animals()
        first = Flow.load(animals[0][0])
        onward, space = onward_to_space(self.template, first.grid, self.bb, self.vox, context)
        scale = context.scale_of(open_volumes([self.template or animals[0][1][0]])[0])
        fwhm = choose_fwhm(
            self.fwhm, onward.grid, scale if self.template else scale / first.zoom, "the results"
        )
        for path, images in animals:
            self._warp(Flow.load(path), onward, space, fwhm, images)
        return self.plan(context)

    def _warp(
        self, flow: Flow, onward: PositionField, space: str | None, fwhm: np.ndarray, images: list[str]
    ) -> None:
        field = PositionField(flow.backward(6).at(onward.positions, extend=True), onward.grid)
        jacobian = field.jacobian().clip(0) / np.float32(flow.zoom**3)

        def warped(file: ImageFile) -> nib.Nifti1Image:
            values = pull_image(
                blur_to(flow.in_scan(file), field.grid.spacing * flow.zoom), field, 1, file.label, fill=np.nan
            )
            # Each place counts by how much of the animal it holds, as if its voxels were pushed there.
            weight = np.where(np.isnan(values), np.float32(0), jacobian)
            total, weight = (
                smooth(Volume(part, field.grid), fwhm).data
                for part in (np.nan_to_num(values) * weight, weight)
            )
            return make_image(
                total if self.preserve else total / weight.clip(1e-6), field.grid, space, "DARTEL normalised"
            )

        write_prefixed(images, self._prefix, warped, dtype="float32")
