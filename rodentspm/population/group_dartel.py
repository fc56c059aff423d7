"""Building a template of tissue classes by DARTEL, with one animal in memory at a time."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rodentspm.kernels.filters import gaussian
from rodentspm.registration.models.dartel import Objective, Stage, Target, WarpedClasses
from rodentspm.support.disk_list import DiskList
from rodentspm.support.workers import parallel_map


class GroupDartel:
    """`read` gives an animal's classes (classes, X, Y, Z) by its number.

    The velocities go on `velocities`.
    """

    def __init__(
        self,
        read: Callable[[int], np.ndarray],
        count: int,
        velocities: DiskList[np.ndarray],
        objective: Objective = "multinomial",
        damping: float = 0.01,
    ) -> None:
        self._read, self._count, self._velocities = read, count, velocities
        self._objective, self._damping = objective, damping
        self.template: np.ndarray = sum(read(number) for number in range(count)) / np.float32(count)  # type: ignore[assignment]
        for number in range(count):
            velocities[number] = np.zeros((3, *self.template.shape[1:]), np.float32)

    def run(self, stages: Sequence[Stage]) -> Iterator[np.ndarray]:
        """Go through the stages, and yield the template, with that stage's blur, after each."""
        for stage in stages:
            for _ in range(stage.iterations):
                self._iterate(stage)
            yield gaussian(self.template, stage.blur, extend=True)

    def _iterate(self, stage: Stage) -> None:
        target = Target(gaussian(self.template, stage.blur, extend=True), stage, self._objective)
        mean = np.zeros((3, *self.template.shape[1:]), np.float32)
        read, velocities, damping, numbers = self._read, self._velocities, self._damping, range(self._count)

        def improved(number: int) -> np.ndarray:
            return target.improve(read(number), velocities[number], damping).velocity

        def pulled(number: int) -> WarpedClasses:
            return WarpedClasses.of(read(number), velocities[number] - mean, stage.squarings)

        for number, velocity in enumerate(parallel_map(improved, numbers, voxels=4 * self.template.size)):
            velocities[number] = velocity
            mean += velocity / self._count
        # Velocities that add up to zero keep the template at the animals' average shape.
        total, weight = np.zeros_like(self.template), np.zeros_like(self.template[0])
        for number, animal in enumerate(parallel_map(pulled, numbers, voxels=4 * self.template.size)):
            velocities[number] = animal.velocity
            total += animal.classes * animal.jacobian.clip(1e-3)
            weight += animal.jacobian.clip(1e-3)
        self.template = total / weight
