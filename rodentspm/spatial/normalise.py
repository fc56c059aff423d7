"""Normalising scans: a y_ file and a warped image for each."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageFile, ImageLike, digest, load_image, open_image
from rodentspm.images.volume import Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.deformation import Deformation, field_of, save_deformation
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.reporting.animals import write_quality_page
from rodentspm.spaces.template_set import TISSUES, TemplateSet
from rodentspm.spatial.check_pictures import check_as_html, save_scan_check
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.name_clashes import origin_of, require_same_origin
from rodentspm.spatial.inputs.scans import Scan, map_scans, open_scans, read_scans
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.spatial.tissue_files import TissueFiles, write_extraction
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.version import __version__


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

    def _repr_html_(self) -> str:
        return check_as_html(self.deformation_path)


class NormalisedFolder:
    """Normalises scans into a folder, keeping any y_ file there that was made from the same inputs.

    A whole head, and with `segment` every scan, also gets its brain mask, corrected image and tissues.
    """

    def __init__(self, scan_registration: ScanRegistration, folder: Path, *, segment: bool = False) -> None:
        self._scan_registration, self._folder, self._segment = scan_registration, folder, segment
        brain_registration = scan_registration.brain_registration
        template, grid = brain_registration.template, brain_registration.grid
        self._brain = template.mask_on(grid)
        target = template.content() + digest(grid.affine)
        self._settings = [
            __version__,
            target,
            template.frame.key,
            scan_registration.scale,
            brain_registration.affine_only,
            brain_registration.warp,
            segment,
        ]

    def paths(self, scan: Scan) -> dict[str, Path]:
        """Where a scan's files go, by their prefixes."""
        prefixes = [
            "w",
            "y_",
            *(["brainmask_", "m"] if self._scan_registration.extracts(scan) or self._segment else []),
        ]
        prefixes += ["c1", "c2", "c3"] if self._segment else []
        return {prefix: self._folder / f"{prefix}{scan.name}.nii" for prefix in prefixes}

    def run(self, scan: Scan, volume: Volume) -> tuple[Normalised, np.ndarray]:
        """Normalise one scan, read as `volume` in true millimetres. Also returns the warped values."""
        paths, brain_registration = self.paths(scan), self._scan_registration.brain_registration
        made_from = [scan.digest, *self._settings]
        finished = all(map(Path.exists, paths.values())) and _finished(paths["y_"], made_from)
        if finished:
            log.info("%s is registered already.", scan.name)
            deformation, quality = finished
        else:
            aligned = self._scan_registration.align(scan, [volume], segment=self._segment)
            deformation, quality = aligned.deformation, aligned.quality
            if found := aligned.extraction:
                write_extraction(scan, volume, found, self._folder)
            for index in range(len(TISSUES) if self._segment else 0):
                TissueFiles(scan, aligned, brain_registration.template, self._folder).tissue("native", index)
            save_deformation(
                deformation,
                paths["y_"],
                made_from=made_from,
                quality=asdict(quality),
                origin=origin_of(scan.file),
            )
        report_quality(quality, scan.name)

        values = field_of(deformation).resample_averaged(volume)
        values[np.isnan(values) & ~self._brain] = 0  # NaN is kept for brain that was not scanned
        own = (
            (volume, open_image(paths["brainmask_"]).volume(self._scan_registration.scale))
            if "brainmask_" in paths
            else None
        )
        save_scan_check(self._folder, scan.name, quality, field_of(deformation), values, self._brain, own=own)
        frame = brain_registration.template.frame
        image = make_image(values, brain_registration.grid.scaled(frame.scale), frame.key, "Normalised")
        return Normalised(save_image(image, paths["w"]), paths["y_"], quality), values


def _finished(path: Path, made_from: object) -> tuple[Deformation, Quality] | None:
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
    atlas: str | None = None,
    age: float | None = None,
    affine_only: bool = False,
    voxel_size: float | None = None,
    scale: float | None = None,
    lesions: Sequence[ImageLike | None] = (),
    overwrite: bool = False,
) -> list[Normalised]:
    """Register scans to a template, and write `y_NAME.nii` and `wNAME.nii` for each, and `quality.html`.

    Parameters
    ----------
    images
        Whole heads or extracted brains, of any contrast and pose, as paths or nibabel images.
    out
        The folder to write to.
    species
        "mouse" or "rat" takes the bundled template. Beside `template`, it only sets the expected size.
    template
        An image to register to instead, on whose grid the results then are. Or the folder of a
        template set, through which they go to the species' space.
    atlas
        An installed atlas, to whose own space they go.
    age
        In days after birth, for pups whose brains are smaller than an adult's.
    affine_only
        Stop after the 12-parameter affine.
    voxel_size
        Of the results, in true mm. By default, for the bundled template, that of a cube with the
        scans' voxel volume, kept within 0.1 to 0.2 mm for a mouse and 0.2 to 0.4 mm for a rat.
    scale
        Header units to a true millimetre (10 for voxel sizes multiplied by ten). Detected by default.
    lesions
        For each image, a mask in its header's coordinates of what must not steer the registration, or None.
    overwrite
        Replace the files of another scan of the same name in `out`.

    Returns
    -------
    One result for each image, in order. See `register` for the method.
    """
    with collected_warnings() as warnings:
        files = open_scans(images)
        scans, scan_registration = _set_up(
            files,
            lesions,
            open_template(species, template, scale, atlas, age),
            affine_only,
            voxel_size,
            scale,
        )
        normalised_folder = NormalisedFolder(scan_registration, Path(out))
        inputs = paths_among([template, *(file.path for file in files)])
        protect_inputs(inputs, (path for scan in scans for path in normalised_folder.paths(scan).values()))
        if not overwrite:
            outputs = [(scan.file, normalised_folder.paths(scan)["y_"]) for scan in scans]
            require_same_origin(outputs, (scan.digest for scan in scans))
        make_folder(out)
        results = list(
            map_scans(
                lambda scan: normalised_folder.run(scan, scan.file.volume(scan_registration.scale))[0],
                scans,
                "Normalising",
            )
        )
    write_quality_page(Path(out), "Normalisation", warnings)
    return results


def register(
    image: ImageLike,
    *,
    species: str | None = None,
    template: ImageLike | None = None,
    atlas: str | None = None,
    age: float | None = None,
    affine_only: bool = False,
    voxel_size: float | None = None,
    scale: float | None = None,
    lesion: ImageLike | None = None,
) -> Deformation:
    """Find the deformation that carries one scan to a template, and write nothing.

    The arguments are those of `normalise`. The method is a pose search, a 12-parameter affine and
    a greedy diffeomorphic warp (Vercauteren et al. 2009), all driven by squared local correlation
    (Avants et al. 2008). A whole head is segmented first. A doubtful result is logged as a warning.
    """
    (scan,), scan_registration = _set_up(
        [open_image(image)],
        [lesion],
        open_template(species, template, scale, atlas, age),
        affine_only,
        voxel_size,
        scale,
    )
    aligned = scan_registration.align(scan, [scan.file.volume(scan_registration.scale)])
    report_quality(aligned.quality, scan.file.label)
    return aligned.deformation


def _set_up(
    files: list[ImageFile],
    lesions: Sequence[ImageLike | None],
    target: TemplateSet,
    affine_only: bool,
    voxel_size: float | None,
    scale: float | None,
) -> tuple[list[Scan], ScanRegistration]:
    if len(lesions) not in (0, len(files)):
        raise InputError(
            f"There are {len(lesions)} lesion masks for {len(files)} scans. Give one for each, in order, and "
            "'none' for a sound animal."
        )
    masks = [None if one is None else open_image(one) for one in lesions or [None] * len(files)]
    scans = [scan.with_lesion(mask) for scan, mask in zip(read_scans(files), masks, strict=True)]
    scans, scale = locate_brains(scans, target, scale)
    grid = target.output_grid([file.grid.spacing / scale for file in files], voxel_size)
    return scans, ScanRegistration(BrainRegistration(target, grid, affine_only=affine_only), scale)
