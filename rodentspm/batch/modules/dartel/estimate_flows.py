"""spm.tools.dartel.warp and warp1: estimating flow fields."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from rodentspm.batch.context import Context, Outputs, all_known
from rodentspm.batch.fields import (
    Count,
    File,
    Files,
    Holds,
    Menu,
    NamePart,
    NotEmpty,
    NotNegative,
    Repeated,
    numbers,
)
from rodentspm.batch.modules.dartel.flow_files import Flow, scan_matrix
from rodentspm.batch.modules.prefixed import beside
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.writing import make_image, save_image
from rodentspm.population.group_dartel import GroupDartel
from rodentspm.registration.models.dartel import Objective, Stage, Target
from rodentspm.registration.models.penalty import PenaltyWeights
from rodentspm.spatial.inputs.scans import require_one_grid
from rodentspm.support.disk_list import DiskList
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log, with_progress

Squarings = Annotated[int, Menu(dict.fromkeys(range(10), ""))]


class Iterations(Fields):
    its: Count = 3
    rparam: Annotated[
        np.ndarray, numbers((3,), least=0), Holds("two weights of the penalty, then one of the velocity")
    ] = np.array([0.1, 0.01, 0.001])
    K: Squarings = 6

    def stage(self, form: int, smoothing: float = 0) -> Stage:
        first, second, absolute = self.rparam.tolist()
        terms = ({"shear": first, "dilation": second}, {"membrane": first}, {"bending": first})[form]
        return Stage(self.its, PenaltyWeights(absolute, **terms), self.K, float(np.sqrt(smoothing / 4)))


class SmoothedIterations(Iterations):
    slam: NotNegative = 1


class TemplateIterations(Iterations):
    template: File


class Solver(Fields):
    lmreg: NotNegative = 0.01
    cyc: Count = 3
    its: Count = 3


class Settings(Fields):
    rform: Annotated[int, Menu({0: "linear elastic", 1: "membrane", 2: "bending"})] = 0
    optim: Solver = Field(default_factory=Solver)


def _usual_stages() -> list[SmoothedIterations]:
    settings = zip((4, 2, 1, 0.5, 0.25, 0.25), (0, 0, 1, 2, 4, 6), (16, 8, 4, 2, 1, 0.5), strict=True)
    return [
        SmoothedIterations.model_construct(
            rparam=np.array([weight, weight / 2, 1e-6]), K=squarings, slam=smoothing
        )
        for weight, squarings, smoothing in settings
    ]


class NewTemplateSettings(Settings):
    template: NamePart = "Template"
    param: Repeated[SmoothedIterations] = Field(default_factory=_usual_stages)


class GivenTemplateSettings(Settings):
    param: Repeated[TemplateIterations]


class Animals(Module):
    images: Annotated[Repeated[Files], NotEmpty]

    def flow_paths(self, template: str) -> list[str]:
        if all_known(*self.images) and len(set(map(len, self.images))) > 1:
            raise InputError(
                f"The lists of images have {list(map(len, self.images))} files. Each needs one for every "
                "animal."
            )
        return [beside(path, "u_", f"_{template}.nii" if template else ".nii") for path in self.images[0]]

    def open(self) -> tuple[list[list[ImageFile]], Objective]:
        """Each animal's classes, and the objective that suits them."""
        animals = [[open_image(path) for path in paths] for paths in zip(*self.images, strict=True)]
        require_one_grid([file for files in animals for file in files], "Give imported images (rc1...).")
        first = _read(animals[0])
        if first.min() > -0.01 and first.sum(axis=0).max() < 1.05:
            return animals, "multinomial"
        log.warning(
            "%s holds no tissue probabilities, so the images are matched by least squares.",
            animals[0][0].label,
        )
        return animals, "least-squares"


def _read(files: list[ImageFile]) -> np.ndarray:
    return np.nan_to_num([file.values() for file in files], posinf=0, neginf=0)


def _save_flow(velocity: np.ndarray, file: ImageFile, path: str) -> None:
    if not velocity.any():
        log.warning(
            "No warp improved the fit of %s, so its flow field is zero. Try a larger slam.", file.label
        )
    Flow(velocity, file.grid, scan_matrix(file.image)).save(Path(path))


class CreateTemplate(Animals):
    """Builds templates from imported classes. Outputs: `files` (the flow fields), `template`, `template(n)`.

    `images` has a list for each class. `optim.cyc` and `optim.its` have no effect: the solver is another.
    """

    settings: NewTemplateSettings = Field(default_factory=NewTemplateSettings)

    def plan(self, context: Context) -> Outputs:
        name, folder = self.settings.template, Path(split_volume_number(self.images[0][0])[0]).parent
        templates = [
            str(folder / f"{name}_{number}.nii") for number in range(len(self.settings.param) + 1) if name
        ]
        numbered = {f"template({number})": [path] for number, path in enumerate(templates, 1)}
        return {"files": self.flow_paths(name), "template": templates, **numbered}

    def run(self, context: Context) -> Outputs:
        outputs, settings, (animals, objective) = self.plan(context), self.settings, self.open()
        if len(animals) < 2:
            raise InputError("A template takes at least two animals.")
        grid, stages = animals[0][0].grid, [one.stage(settings.rform, one.slam) for one in settings.param]
        with DiskList[np.ndarray](Path(outputs["files"][0]).parent) as velocities:
            group = GroupDartel(
                lambda number: _read(animals[number]),
                len(animals),
                velocities,
                objective,
                settings.optim.lmreg,
            )
            templates = group.run([replace(stages[0], iterations=0), *stages])
            for number in with_progress(
                range(len(stages) + 1), ["the mean", *["matching"] * len(stages)], "Template"
            ):
                image = make_image(np.moveaxis(next(templates), 0, -1), grid, description="DARTEL template")
                if settings.template:
                    save_image(image, outputs["template"][number])
            for number, path in enumerate(outputs["files"]):
                _save_flow(velocities[number], animals[number][0], path)
        return outputs


class UseTemplate(Animals):
    """Matches imported classes to existing templates. Output: `files` (the flow fields)."""

    settings: GivenTemplateSettings

    def plan(self, context: Context) -> Outputs:
        return {"files": self.flow_paths("")}

    def run(self, context: Context) -> Outputs:
        paths, settings, (animals, objective) = self.flow_paths(""), self.settings, self.open()
        templates = [open_volumes([split_volume_number(one.template)[0]]) for one in settings.param]
        for files in templates:
            require_one_grid([animals[0][0], files[0]], "Import the scans as the template's own were.")
            if len(files) < len(self.images):
                raise InputError(
                    f"{files[0].path} has {len(files)} classes, fewer than the {len(self.images)} lists of "
                    "images."
                )
        for files, path in with_progress(list(zip(animals, paths, strict=True)), paths, "Estimating"):
            classes, velocity = _read(files), np.zeros((3, *files[0].grid.shape), np.float32)
            for one, template in zip(settings.param, templates, strict=True):
                target = Target(_read(template[: len(files)]), one.stage(settings.rform), objective)
                for _ in range(one.its):
                    velocity = target.improve(classes, velocity, settings.optim.lmreg).velocity
            _save_flow(velocity, files[0], path)
        return {"files": paths}
