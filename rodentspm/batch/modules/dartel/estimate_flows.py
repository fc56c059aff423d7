"""The batch modules spm.tools.dartel.warp and warp1, which estimate flow fields."""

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
from rodentspm.batch.modules.prefixed import path_beside
from rodentspm.batch.schema import Fields, Module
from rodentspm.images.naming import split_volume_number
from rodentspm.images.reading import ImageFile, open_image, open_volumes
from rodentspm.images.writing import make_image, save_image
from rodentspm.population.group_dartel import GroupDartel
from rodentspm.registration.models.dartel import CONVERGED_STEP, Objective, Stage, Target, step_length
from rodentspm.registration.models.penalty import PenaltyWeights
from rodentspm.spatial.inputs.scans import require_one_grid
from rodentspm.support.disk_list import DiskList
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log, with_progress

# SPM's K: a flow is integrated in 2 ** K time steps.
Squarings = Annotated[int, Menu(dict.fromkeys(range(10), ""))]

_LINEAR_ELASTIC = 0  # SPM's code in `rform`
_MEMBRANE = 1  # likewise
_BENDING = 2  # likewise

# SPM's six default stages, from stiff and blurred to loose and sharp, as (penalty's first weight, K, slam).
_DEFAULT_STAGES = ((4, 0, 16), (2, 0, 8), (1, 1, 4), (0.5, 2, 2), (0.25, 4, 1), (0.25, 6, 0.5))
_DEFAULT_VELOCITY_WEIGHT = 1e-6  # the third weight of each of those stages
_FURTHER_ITERATIONS = 6  # that each of them may add to SPM's three, while an animal is still moving
_SLAM_PER_VARIANCE = 4  # `slam` blurs the template by a Gaussian whose variance is slam / 4 square voxels

# Images within these limits are probabilities. Rounding and interpolation take them a little past 0 and 1.
_LOWEST_PROBABILITY = -0.01
_HIGHEST_TOTAL_PROBABILITY = 1.05  # summed over the classes


class StageFields(Fields):
    """One outer iteration of DARTEL: its number of steps `its`, its penalty `rparam`, and its `K`."""

    its: Count = 3
    rparam: Annotated[
        np.ndarray, numbers((3,), least=0), Holds("two weights of the penalty, then one of the velocity")
    ] = np.array([0.1, 0.01, 0.001])
    K: Squarings = 6

    def to_stage(self, penalty_form: int, slam: float = 0) -> Stage:
        """Return the stage that these fields describe. `penalty_form` is the batch's `rform`."""
        first_weight, second_weight, velocity_weight = self.rparam.tolist()
        if penalty_form == _LINEAR_ELASTIC:
            weights = PenaltyWeights(velocity_weight, shear=first_weight, dilation=second_weight)
        elif penalty_form == _MEMBRANE:
            weights = PenaltyWeights(velocity_weight, membrane=first_weight)
        else:
            weights = PenaltyWeights(velocity_weight, bending=first_weight)
        blur = float(np.sqrt(slam / _SLAM_PER_VARIANCE))
        return Stage(self.its, weights, self.K, blur)


class NewTemplateStage(StageFields):
    """A stage that matches the animals to their own mean, which `slam` blurs."""

    slam: NotNegative = 1


class GivenTemplateStage(StageFields):
    """A stage that matches the animals to an existing `template`."""

    template: File


class Solver(Fields):
    """The `optim` settings. Only `lmreg`, the Levenberg-Marquardt damping, has an effect."""

    lmreg: NotNegative = 0.01
    cyc: Count = 3
    its: Count = 3


class Settings(Fields):
    """The settings that both modules have: the form of the penalty, and the solver."""

    rform: Annotated[
        int, Menu({_LINEAR_ELASTIC: "linear elastic", _MEMBRANE: "membrane", _BENDING: "bending"})
    ] = _LINEAR_ELASTIC
    optim: Solver = Field(default_factory=Solver)


def _default_stages() -> list[NewTemplateStage]:
    """Return the stages of a batch that lists none."""
    return [
        NewTemplateStage.model_construct(
            rparam=np.array([weight, weight / 2, _DEFAULT_VELOCITY_WEIGHT]), K=squarings, slam=slam
        )
        for weight, squarings, slam in _DEFAULT_STAGES
    ]


class NewTemplateSettings(Settings):
    """The settings for building templates, which are saved under the name `template` unless it is empty."""

    template: NamePart = "Template"
    param: Repeated[NewTemplateStage] = Field(default_factory=_default_stages)


class GivenTemplateSettings(Settings):
    """The settings for matching animals to existing templates."""

    param: Repeated[GivenTemplateStage]


class FlowEstimation(Module):
    """A module that estimates flow fields. `images` has, for each tissue class, every animal's image."""

    images: Annotated[Repeated[Files], NotEmpty]

    def _flow_paths(self, template_name: str = "") -> list[str]:
        """Return the path of each animal's u_ file, which ends in the template's name if there is one."""
        counts = [len(paths) for paths in self.images]
        if all_known(*self.images) and len(set(counts)) > 1:
            raise InputError(f"The lists of images have {counts} files. Each needs one for every animal.")
        ending = f"_{template_name}.nii" if template_name else ".nii"
        return [path_beside(path, "u_", ending) for path in self.images[0]]

    def _open_animals(self) -> list[list[ImageFile]]:
        """Open each animal's classes, and require that all of them share a grid."""
        animals = [[open_image(path) for path in paths] for paths in zip(*self.images, strict=True)]
        require_one_grid([file for files in animals for file in files], "Give imported images (rc1...).")
        return animals


def _choose_objective(files: list[ImageFile]) -> Objective:
    """Choose the multinomial objective if an animal's images are probabilities, and else least squares."""
    classes = _read_classes(files)
    if classes.min() > _LOWEST_PROBABILITY and classes.sum(axis=0).max() < _HIGHEST_TOTAL_PROBABILITY:
        return "multinomial"
    log.warning(
        "%s holds no tissue probabilities, so the images are matched by least squares.", files[0].label
    )
    return "least-squares"


def _read_classes(files: list[ImageFile]) -> np.ndarray:
    """Read images as one array (classes, X, Y, Z), with 0 for values that are not finite."""
    return np.nan_to_num([file.values() for file in files], posinf=0, neginf=0)


def _warn_if_still_moving(last_step: float, imported: ImageFile) -> None:
    """Warn if the last step of an animal's fit was still long, in voxels."""
    if last_step > CONVERGED_STEP:
        log.warning(
            "DARTEL has not converged for %s: its last step was still %.2f voxels. Give the last stage more "
            "iterations ('its'), or add a stage.",
            imported.label,
            last_step,
        )


def _save_flow(velocity: np.ndarray, imported: ImageFile, path: str) -> None:
    """Write an animal's velocity as a u_ file, with the matrices of its `imported` image."""
    if not velocity.any():
        log.warning(
            "No warp improved the fit of %s, so its flow field is zero. Try a larger slam.", imported.label
        )
    Flow(velocity, imported.grid, scan_matrix(imported.image)).save(Path(path))


class CreateTemplate(FlowEstimation):
    """Builds a template from your own animals by DARTEL, with a flow field that warps each animal to it.

    Give `images` one list for each tissue class, with every animal's imported image (`rc1...`, `rc2...`) in
    the same order. rodentspm has another solver than SPM, so `optim.cyc` and `optim.its` have no effect.

    Outputs: `files` has the flow fields. `template` has all the templates, from the plain mean to the
    sharpest, and `template(n)` is the nth of them.
    """

    settings: NewTemplateSettings = Field(default_factory=NewTemplateSettings)

    def plan(self, context: Context) -> Outputs:
        templates = self._template_paths()
        numbered = {f"template({number})": [path] for number, path in enumerate(templates, 1)}
        return {"files": self._flow_paths(self.settings.template), "template": templates, **numbered}

    def run(self, context: Context) -> Outputs:
        outputs = self.plan(context)
        animals = self._open_animals()
        objective = _choose_objective(animals[0])
        if len(animals) < 2:
            raise InputError("A template takes at least two animals.")
        settings = self.settings
        stages = [fields.to_stage(settings.rform, fields.slam) for fields in settings.param]
        if "param" not in settings.model_fields_set:  # stages that a batch lists are run as SPM would
            stages = [replace(stage, further_iterations=_FURTHER_ITERATIONS) for stage in stages]
        descriptions = ["the mean"] + ["matching" for _ in stages]
        grid = animals[0][0].grid

        def read_animal(index: int) -> np.ndarray:
            return _read_classes(animals[index])

        with DiskList[np.ndarray](Path(outputs["files"][0]).parent) as velocities:
            group = GroupDartel(read_animal, len(animals), velocities, objective, settings.optim.lmreg)
            # A first stage with no steps gives template 0, the mean before any warp.
            templates = group.run([replace(stages[0], iterations=0, further_iterations=0), *stages])
            for number in with_progress(range(len(descriptions)), descriptions, "Template"):
                image = make_image(np.moveaxis(next(templates), 0, -1), grid, description="DARTEL template")
                if settings.template:
                    save_image(image, outputs["template"][number])
            for index, path in enumerate(outputs["files"]):
                _warn_if_still_moving(group.last_steps[index], animals[index][0])
                _save_flow(velocities[index], animals[index][0], path)
        return outputs

    def _template_paths(self) -> list[str]:
        """Return the paths of the mean and of each stage's template, or none if the template has no name."""
        name = self.settings.template
        if not name:
            return []
        folder = Path(split_volume_number(self.images[0][0])[0]).parent
        return [str(folder / f"{name}_{number}.nii") for number in range(len(self.settings.param) + 1)]


class UseTemplate(FlowEstimation):
    """Finds the flow field that warps each animal to DARTEL templates that you already have.

    Give `images` one list for each tissue class, with every animal's imported image (`rc1...`, `rc2...`) in
    the same order. Each entry of `param` names the template of one stage.

    Output: `files`, the flow fields.
    """

    settings: GivenTemplateSettings

    def plan(self, context: Context) -> Outputs:
        return {"files": self._flow_paths()}

    def run(self, context: Context) -> Outputs:
        paths = self._flow_paths()
        animals = self._open_animals()
        objective = _choose_objective(animals[0])
        templates = self._open_templates(animals[0][0])
        for files, path in with_progress(list(zip(animals, paths, strict=True)), paths, "Estimating"):
            _save_flow(self._estimate_velocity(files, templates, objective), files[0], path)
        return {"files": paths}

    def _open_templates(self, imported: ImageFile) -> list[list[ImageFile]]:
        """Open the classes of each stage's template, which must lie on the grid of an `imported` image."""
        paths = [split_volume_number(fields.template)[0] for fields in self.settings.param]
        templates = [open_volumes([path]) for path in paths]
        for classes in templates:
            require_one_grid([imported, classes[0]], "Import the scans as the template's own were.")
            if len(classes) < len(self.images):
                raise InputError(
                    f"{classes[0].path} has {len(classes)} classes, fewer than the {len(self.images)} lists "
                    "of images."
                )
        return templates

    def _estimate_velocity(
        self, files: list[ImageFile], templates: list[list[ImageFile]], objective: Objective
    ) -> np.ndarray:
        """Match an animal's classes to each stage's template in turn, and return its velocity."""
        settings = self.settings
        classes = _read_classes(files)
        velocity = np.zeros((3, *files[0].grid.shape), np.float32)
        last_step = 0.0
        for fields, template in zip(settings.param, templates, strict=True):
            target = Target(_read_classes(template[: len(files)]), fields.to_stage(settings.rform), objective)
            for _ in range(fields.its):
                previous = velocity
                velocity = target.improve(classes, velocity, settings.optim.lmreg).velocity
                last_step = step_length(previous, velocity, classes)
        _warn_if_still_moving(last_step, files[0])
        return velocity
