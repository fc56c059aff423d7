"""Building a template of tissue classes by DARTEL, with one animal in memory at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rodentspm.kernels.filters import gaussian
from rodentspm.registration.models.dartel import (
    CONVERGED_STEP,
    Objective,
    Stage,
    Target,
    WarpedClasses,
    step_length,
)
from rodentspm.support.disk_list import DiskList
from rodentspm.support.workers import parallel_map

_LEAST_JACOBIAN = 1e-3  # keeps every animal's weight in the template above 0
_MEMORY_FACTOR = 4  # an animal in work counts as this many templates, to bound how many are in work at once


class GroupDartel:
    """A template of tissue classes, and each animal's velocity field to it, improved in turn.

    Parameters
    ----------
    read
        Gives an animal's classes (classes, X, Y, Z) by its index.
    count
        The number of animals.
    velocities
        Receives each animal's velocity field (3, X, Y, Z).
    objective
        How an animal's classes are compared with the template's.
    damping
        The Levenberg-Marquardt regularisation of each step.

    Attributes
    ----------
    template
        The current template (classes, X, Y, Z). It starts as the plain mean.
    last_steps
        How far the latest step moved each animal, by `step_length`.
    """

    def __init__(
        self,
        read: Callable[[int], np.ndarray],
        count: int,
        velocities: DiskList[np.ndarray],
        objective: Objective = "multinomial",
        damping: float = 0.01,
    ) -> None:
        self._read = read
        self._count = count
        self._velocities = velocities
        self._objective = objective
        self._damping = damping
        self.template: np.ndarray = sum(read(index) for index in range(count)) / np.float32(count)  # type: ignore[assignment]
        self.last_steps = np.zeros(count)
        for index in range(count):
            velocities[index] = self._zero_velocity()

    def run(self, stages: Sequence[Stage]) -> Iterator[np.ndarray]:
        """Go through the stages, and after each yield the template with that stage's blur."""
        for stage in stages:
            for iteration in range(stage.iterations + stage.further_iterations):
                if iteration >= stage.iterations and self.last_steps.max() < CONVERGED_STEP:
                    break
                mean_velocity = self._improve_velocities(stage)
                self._update_template(stage, mean_velocity)
            yield gaussian(self.template, stage.blur, extend=True)

    def _zero_velocity(self) -> np.ndarray:
        return np.zeros((3, *self.template.shape[1:]), np.float32)

    def _improve_velocities(self, stage: Stage) -> np.ndarray:
        """Take one step of each animal's registration to the template, and return the mean velocity."""
        target = Target(gaussian(self.template, stage.blur, extend=True), stage, self._objective)
        # Local names, so that a cluster's workers are not sent this whole object.
        read = self._read
        velocities = self._velocities
        damping = self._damping

        def improve(index: int) -> np.ndarray:
            return target.improve(read(index), velocities[index], damping).velocity

        mean_velocity = self._zero_velocity()
        voxels = _MEMORY_FACTOR * self.template.size
        for index, velocity in enumerate(parallel_map(improve, range(self._count), voxels=voxels)):
            self.last_steps[index] = step_length(velocities[index], velocity, self.template)
            velocities[index] = velocity
            mean_velocity += velocity / self._count
        return mean_velocity

    def _update_template(self, stage: Stage, mean_velocity: np.ndarray) -> None:
        """Centre the velocities, and average the warped animals, each weighted by its Jacobian.

        Velocities that add up to zero keep the template at the animals' average shape.
        """
        read = self._read
        velocities = self._velocities

        def warp(index: int) -> WarpedClasses:
            return WarpedClasses.of(read(index), velocities[index] - mean_velocity, stage.squarings)

        weighted_sum = np.zeros_like(self.template)
        total_weight = np.zeros_like(self.template[0])
        voxels = _MEMORY_FACTOR * self.template.size
        for index, animal in enumerate(parallel_map(warp, range(self._count), voxels=voxels)):
            velocities[index] = animal.velocity
            weight = animal.jacobian.clip(_LEAST_JACOBIAN)
            weighted_sum += animal.classes * weight
            total_weight += weight
        self.template = weighted_sum / total_weight
