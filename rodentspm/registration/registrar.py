"""Registering scans to a template set."""

from functools import cached_property

from rodentspm.images.grid import Grid
from rodentspm.images.header_scale import measure
from rodentspm.images.reading import ImageLike, open_image
from rodentspm.images.volume import Frame, Volume
from rodentspm.registration.brain import Brain, prepare
from rodentspm.registration.deformation import Deformation
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.quality import Quality, assess, report_quality
from rodentspm.spaces.template_set import TemplateSet, choose_template


class Registrar:
    """Registers any number of scans to one template, with results on one grid (true millimetres)."""

    def __init__(self, template: TemplateSet, grid: Grid, *, affine_only: bool = False) -> None:
        self.template, self.grid, self.affine_only = template, grid, affine_only

    def register(self, scan: Volume, frame: Frame) -> tuple[Deformation, Quality]:
        """Register one scan, given in true millimetres, whose header's space is `frame`."""
        moving = prepare(scan, frame.label)
        warp = estimate_warp(moving, self._fixed, affine_only=self.affine_only)
        deformation = Deformation(warp.positions(self.grid), self.grid, frame, self.template.frame)
        return deformation, assess(moving, self._fixed, warp)

    @cached_property
    def _fixed(self) -> Brain:
        template = self.template
        tissues = tuple(template.tissues.values())
        return prepare(template.image, template.frame.label, mask=template.mask.data, tissues=tissues)


def register(
    image: ImageLike,
    *,
    species: str | None = None,
    template: ImageLike | None = None,
    affine_only: bool = False,
    voxel_size: float | None = None,
    scale: float | None = None,
) -> Deformation:
    """Find the deformation that carries one brain to a template, and write nothing.

    The arguments are those of `normalise`. The method is a pose search, a 12-parameter affine and
    a greedy diffeomorphic warp (Vercauteren et al. 2009), all driven by squared local correlation
    (Avants et al. 2008). A doubtful result is logged as a warning.
    """
    file, target = open_image(image), choose_template(species, template, scale)
    values = file.values()
    scale = target.scale_of([measure(file, values)], scale)
    scan = Volume(values, file.grid.scaled(1 / scale))
    registrar = Registrar(
        target, target.output_grid([scan.grid.spacing], voxel_size), affine_only=affine_only
    )
    deformation, quality = registrar.register(scan, file.frame(values, scale))
    report_quality(quality, file.label)
    return deformation
