"""Normalising scans: a y_ file and a warped image for each."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageLike, digest, load_image, open_image
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.deformation import Deformation, pull_averaged, save_deformation
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.registration.registrar import Registrar
from rodentspm.spaces.template_set import choose_template
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import log, with_progress
from rodentspm.support.version import __version__
from rodentspm.workflows.scans import Scan, output_names, require_listed_once, survey


@dataclass(frozen=True)
class Normalised:
    """One normalised scan: its two files, and how well it registered."""

    image_path: Path
    deformation_path: Path
    quality: Quality

    @property
    def image(self) -> nib.Nifti1Image:
        """The scan in the template's space."""
        return load_image(self.image_path)

    @property
    def deformation(self) -> Deformation:
        """The deformation from the scan to the template."""
        return Deformation.load(self.deformation_path)


class Normaliser:
    """Normalises scans into a folder, keeping any y_ file there that was made from the same inputs."""

    def __init__(self, registrar: Registrar, scale: float, folder: Path) -> None:
        self._registrar, self._scale, self._folder = registrar, scale, folder
        template, grid = registrar.template, registrar.grid
        self._brain = template.mask_on(grid)
        target = digest(template.image.data, template.image.grid.affine, grid.affine)
        self._settings = [__version__, target, template.frame.key, scale, registrar.affine_only]

    def paths(self, scan: Scan) -> tuple[Path, Path]:
        """Where a scan's warped image and its y_ file go."""
        return self._folder / f"w{scan.name}.nii", self._folder / f"y_{scan.name}.nii"

    def run(self, scan: Scan, volume: Volume) -> tuple[Normalised, np.ndarray]:
        """Normalise one scan, read as `volume` in true millimetres. Also returns the warped values."""
        image_path, deformation_path = self.paths(scan)
        made_from = [scan.digest, *self._settings]
        finished = _finished(deformation_path, made_from)
        if finished:
            log.info("%s is registered already.", scan.name)
            deformation, quality = finished
        else:
            deformation, quality = self._registrar.register(volume, scan.file.frame(volume.data, self._scale))
            save_deformation(deformation, deformation_path, made_from=made_from, quality=asdict(quality))
        report_quality(quality, scan.name)

        values = pull_averaged(deformation, volume)
        values[np.isnan(values) & ~self._brain] = 0  # NaN is kept for brain that was not scanned
        frame = self._registrar.template.frame
        image = make_image(values, self._registrar.grid.scaled(frame.scale), frame.key, "Normalised")
        return Normalised(save_image(image, image_path), deformation_path, quality), values


def _finished(path: Path, made_from: object) -> tuple[Deformation, Quality] | None:
    if not path.exists():
        return None
    try:
        noted = read_metadata(load_image(path))
        if noted.get("made_from") == made_from:
            return Deformation.load(path), Quality(**noted["quality"])
    except InputError:
        log.info("%s cannot be read, and is made again.", path)
    return None


def normalise(
    images: ImageLike | Iterable[ImageLike],
    *,
    out: PathLike,
    species: str | None = None,
    template: ImageLike | None = None,
    affine_only: bool = False,
    voxel_size: float | None = None,
    scale: float | None = None,
) -> list[Normalised]:
    """Register extracted brains to a template, and write `y_NAME.nii` and `wNAME.nii` for each.

    Parameters
    ----------
    images
        3D scans of any contrast and pose, as paths or nibabel images.
    out
        The folder to write to.
    species
        "mouse" takes the bundled template. Beside `template`, it only sets the expected size.
    template
        An image to register to instead. The results are on its grid.
    affine_only
        Stop after the 12-parameter affine.
    voxel_size
        Of the results, in true mm. By default, for the bundled template, that of a cube with the
        scans' voxel volume, kept within 0.1 to 0.2 mm.
    scale
        Header units to a true millimetre (10 for voxel sizes multiplied by ten). Detected by default.

    Returns
    -------
    One result for each image, in order. See `register` for the method.
    """
    several = images if isinstance(images, Iterable) and not isinstance(images, str) else [images]
    files = [open_image(image) for image in several]
    if not files:
        raise InputError("There are no images to normalise. Give at least one.")
    require_listed_once(files, [file.label for file in files])
    target = choose_template(species, template, scale)
    scans = [survey(file, name, file.values()) for file, name in zip(files, output_names(files), strict=True)]
    scale = target.scale_of([scan.size for scan in scans], scale)
    grid = target.output_grid([file.grid.spacing / scale for file in files], voxel_size)
    normaliser = Normaliser(Registrar(target, grid, affine_only=affine_only), scale, Path(out))
    inputs = paths_among([template, *(file.path for file in files)])
    protect_inputs(inputs, (path for scan in scans for path in normaliser.paths(scan)))
    make_folder(out)
    shown = with_progress(scans, [scan.name for scan in scans], "Normalising")
    return [normaliser.run(scan, scan.file.volume(scale))[0] for scan in shown]
