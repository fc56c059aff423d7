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
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.check_pictures import NativeImages, check_as_html, save_scan_check
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.lesions import save_found_lesion
from rodentspm.spatial.inputs.name_clashes import origin_of, require_same_origin
from rodentspm.spatial.inputs.scans import Scan, map_scans, open_scans, read_scans_with_lesions
from rodentspm.spatial.prefixes import TISSUE_PREFIXES, Prefix
from rodentspm.spatial.scan_registration import ScanRegistration, warped_scan
from rodentspm.spatial.tissue_files import TissueFiles, write_extraction
from rodentspm.support.errors import InputError
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.resume import Checkpoint
from rodentspm.support.version import METHODS_REVISION, __version__


@dataclass(frozen=True)
class Normalised:
    """One normalised scan: its two files, and how well it registered.

    Attributes
    ----------
    image_path
        The file wNAME.nii, which holds the scan in the template's space.
    deformation_path
        The file y_NAME.nii, which holds the deformation.
    quality
        The scores of the registration.
    """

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

    def __repr__(self) -> str:
        return f"<Normalised {self.image_path}: {self.quality}>"

    def _repr_html_(self) -> str:
        return check_as_html(self.deformation_path)


class NormalisedFolder:
    """A folder into which scans are normalised, and from which a later run resumes.

    This class deals only with files. Its `ScanRegistration` takes each scan to the template in memory, and
    leaves the warp itself to a `BrainRegistration`, which sees only extracted brains. A scan is not
    registered again if the folder holds a y_ file that was made from the same scan and settings.

    Every scan gets wNAME.nii, y_NAME.nii and a check picture. A whole head also gets its brain mask and its
    bias-corrected image. With `segment`, every scan gets those and its three tissue classes.
    """

    def __init__(self, scan_registration: ScanRegistration, folder: Path, *, segment: bool = False) -> None:
        self._scan_registration = scan_registration
        self._folder = folder
        self._segment = segment
        brain_registration = scan_registration.brain_registration
        self._template = brain_registration.template
        self._grid = brain_registration.grid
        self._template_mask = self._template.mask_on(self._grid)
        # After a scan's digest, this list is the fingerprint that is stored in the header of its y_ file.
        self._settings = [
            __version__,
            self._template.content() + digest(self._grid.affine),
            self._template.frame.key,
            scan_registration.scale,
            brain_registration.affine_only,
            brain_registration.warp,
            segment,
            METHODS_REVISION,
        ]

    def paths(self, scan: Scan) -> dict[str, Path]:
        """Return the paths of the images that a scan gets, by their prefixes."""
        prefixes = [Prefix.NORMALISED, Prefix.DEFORMATION]
        if self._segment or self._scan_registration.extracts(scan):
            prefixes += [Prefix.BRAIN_MASK, Prefix.BIAS_CORRECTED]
        if self._segment:
            prefixes += TISSUE_PREFIXES
        return {prefix: prefix.path(self._folder, scan.name) for prefix in prefixes}

    def run(self, scan: Scan, volume: Volume) -> tuple[Normalised, np.ndarray]:
        """Normalise one scan, read as `volume` in true mm, and return the result and the warped values.

        In the warped values, NaN marks brain that was not scanned, or that the animal lacks.
        """
        paths = self.paths(scan)
        checkpoint = self._checkpoint(scan)
        deformation, quality = checkpoint.resume(
            load=lambda: _load_registration(paths[Prefix.DEFORMATION]),
            work=lambda: self._register_and_save(scan, volume, checkpoint.wanted),
            notice=f"{scan.name} is registered already.",
        )
        report_quality(quality, scan.name)
        save_found_lesion(scan, self._folder)

        field = field_of(deformation)
        native = None
        brain_mask = None
        if Prefix.BRAIN_MASK in paths:
            brain_mask = open_image(paths[Prefix.BRAIN_MASK]).volume(self._scan_registration.scale)
            native = NativeImages(volume, brain_mask)
        warped = warped_scan(scan, volume, field, self._template_mask, brain_mask)
        save_scan_check(self._folder, scan.name, quality, field, warped, self._template_mask, native=native)

        frame = self._template.frame
        image = make_image(warped, self._grid.scaled(frame.scale), frame.key, "Normalised")
        image_path = save_image(image, paths[Prefix.NORMALISED])
        return Normalised(image_path, paths[Prefix.DEFORMATION], quality), warped

    def _checkpoint(self, scan: Scan) -> Checkpoint:
        """Compare a scan's fingerprint with that in its y_ file, which counts only if no image is missing."""
        paths = self.paths(scan)
        deformation_path = paths[Prefix.DEFORMATION]
        stored = None
        if all(path.exists() for path in paths.values()):
            try:
                stored = read_metadata(load_image(deformation_path)).get("made_from")
            except InputError:
                log.info("%s cannot be read, and is made again.", deformation_path)
        return Checkpoint(deformation_path, wanted=[scan.digest, *self._settings], stored=stored)

    def _register_and_save(
        self, scan: Scan, volume: Volume, fingerprint: object
    ) -> tuple[Deformation, Quality]:
        """Register a scan, and write its images in its native space and then its y_ file."""
        registered = self._scan_registration.align(scan, [volume], segment=self._segment)
        if registered.extraction:
            write_extraction(scan, volume, registered.extraction, self._folder)
        if self._segment:
            writer = TissueFiles(scan, registered, self._template, self._folder)
            for index in range(len(TISSUE_PREFIXES)):
                writer.tissue("native", index)
        save_deformation(
            registered.deformation,
            Prefix.DEFORMATION.path(self._folder, scan.name),
            made_from=fingerprint,
            quality=asdict(registered.quality),
            origin=origin_of(scan.file),
        )
        return registered.deformation, registered.quality


def _load_registration(path: Path) -> tuple[Deformation, Quality]:
    """Read a y_ file, and the scores in its header."""
    scores = read_metadata(load_image(path))["quality"]
    return Deformation.load(path), Quality(**scores)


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

    The method is that of `register`. A scan whose y_ file in `out` was made from the same image and settings
    is not registered again.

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
        template set, through which the scans go to the species' space.
    atlas
        The name of an installed atlas, to whose space the scans go.
    age
        The animals' age in days after birth, for pups whose brains are smaller than an adult's.
    affine_only
        Stop after the 12-parameter affine.
    voxel_size
        The voxel size of the results, in true mm. By default, for the bundled template, that of a cube with
        the scans' voxel volume, kept within 0.1 to 0.2 mm for a mouse and 0.2 to 0.4 mm for a rat.
    scale
        Header units to a true millimetre (10 for voxel sizes multiplied by ten). Detected by default.
    lesions
        For each image, a mask in its header's coordinates of what must not steer the registration, or None.
    overwrite
        Replace the files of another scan of the same name in `out`.

    Returns
    -------
    list of Normalised
        The files and scores of each image, in order.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> MouseSimulator(seed=0, voxel_size=0.4).scan().image.to_filename("mouse1.nii")
    >>> (result,) = rodentspm.normalise("mouse1.nii", species="mouse", voxel_size=0.4, out="normalised")
    >>> result.image_path.name, result.deformation_path.name
    ('wmouse1.nii', 'y_mouse1.nii')
    >>> result.quality.dice > 0.9
    True
    """
    folder = Path(out)
    with collected_warnings() as warnings:
        files = open_scans(images)
        template_set = open_template(species, template, scale, atlas, age)
        scans, scan_registration = _prepare_registration(
            files, lesions, template_set, affine_only=affine_only, voxel_size=voxel_size, scale=scale
        )
        normalised_folder = NormalisedFolder(scan_registration, folder)

        inputs = paths_among([template, *(file.path for file in files)])
        protect_inputs(inputs, (path for scan in scans for path in normalised_folder.paths(scan).values()))
        if not overwrite:
            outputs = [(scan.file, Prefix.DEFORMATION.path(folder, scan.name)) for scan in scans]
            require_same_origin(outputs, (scan.digest for scan in scans))
        make_folder(out)

        def normalise_scan(scan: Scan) -> Normalised:
            result, _ = normalised_folder.run(scan, scan.file.volume(scan_registration.scale))
            return result

        results = list(map_scans(normalise_scan, scans, "Normalising"))
    write_quality_page(folder, "Normalisation", warnings)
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

    The method is a pose search, a 12-parameter affine and a greedy diffeomorphic warp (Vercauteren et al.
    2009), all driven by squared local correlation (Avants et al. 2008). A whole head is segmented first.
    A doubtful result is logged as a warning.

    Parameters
    ----------
    image
        A whole head or an extracted brain, of any contrast and pose, as a path or a nibabel image.
    species
        "mouse" or "rat" takes the bundled template. Beside `template`, it only sets the expected size.
    template
        An image to register to instead, or the folder of a template set.
    atlas
        The name of an installed atlas, to whose space the scan goes.
    age
        The animal's age in days after birth, for a pup whose brain is smaller than an adult's.
    affine_only
        Stop after the 12-parameter affine.
    voxel_size
        The voxel size of the deformation, in true mm. The default is as for `normalise`.
    scale
        Header units to a true millimetre. Detected by default.
    lesion
        A mask, in the coordinates of the image's header, of what must not steer the registration.

    Returns
    -------
    Deformation
        The deformation, which can resample the scan, or any image in register with it, to the template.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> scan = MouseSimulator(seed=0, voxel_size=0.4).scan().image
    >>> deformation = rodentspm.register(scan, species="mouse", affine_only=True, voxel_size=0.5)
    >>> warped = deformation.resample(scan)
    >>> [round(float(size), 2) for size in warped.header.get_zooms()]
    [0.5, 0.5, 0.5]
    """
    file = open_image(image)
    template_set = open_template(species, template, scale, atlas, age)
    (scan,), scan_registration = _prepare_registration(
        [file], [lesion], template_set, affine_only=affine_only, voxel_size=voxel_size, scale=scale
    )
    registered = scan_registration.align(scan, [scan.file.volume(scan_registration.scale)])
    report_quality(registered.quality, scan.file.label)
    return registered.deformation


def _prepare_registration(
    files: list[ImageFile],
    lesions: Sequence[ImageLike | None],
    template: TemplateSet,
    *,
    affine_only: bool,
    voxel_size: float | None,
    scale: float | None,
) -> tuple[list[Scan], ScanRegistration]:
    """Read and check the scans, find their brains and header scale, and set up their registration."""
    scans, scale = locate_brains(read_scans_with_lesions(files, lesions), template, scale)
    grid = template.output_grid([file.grid.spacing / scale for file in files], voxel_size)
    brain_registration = BrainRegistration(template, grid, affine_only=affine_only)
    return scans, ScanRegistration(brain_registration, scale)
