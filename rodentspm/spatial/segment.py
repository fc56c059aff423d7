"""Segmenting scans into a folder."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rodentspm.images.metadata import read_metadata
from rodentspm.images.reading import ImageFile, ImageLike, load_image, open_image, open_volumes
from rodentspm.images.species import find_species
from rodentspm.images.volume import Frame
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.reporting.animals import write_quality_page
from rodentspm.spaces.template_set import TemplateSet, template_from_tissues
from rodentspm.spatial.check_pictures import check_as_html
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.lesions import save_found_lesion
from rodentspm.spatial.inputs.name_clashes import name_clash_advice
from rodentspm.spatial.inputs.scans import (
    Scan,
    most_voxels,
    open_scans,
    output_names,
    read_scans_with_lesions,
    require_one_grid,
)
from rodentspm.spatial.prefixes import CLASS_PREFIXES, OtherPrefix, Prefix, class_prefix, prefixed_path
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.spatial.tissue_files import TissueFiles, segmentation_prefixes
from rodentspm.support.arguments import argument, arguments
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings
from rodentspm.support.resume import Checkpoint
from rodentspm.support.text_table import escape_formula, write_rows
from rodentspm.support.workers import parallel_map

_EXTRA_OUTPUTS = ("imported", "warped", "modulated", "inverse", "bias", "outer")  # what `write` can ask for
_VOLUMES_TABLE = "volumes.tsv"


@dataclass(frozen=True)
class Segmented:
    """One segmented scan.

    Attributes
    ----------
    paths
        The scan's files, by their prefixes: "c1", "c2", "c3", "m", "brainmask", "y", and any that were asked
        for. The corrected images of further channels are "m2", "m3" and so on.
    volumes
        The volumes in true mm3 of "grey", "white" and "csf", and of "brain", which is their sum.
    quality
        How well the scan fits the template.
    """

    paths: dict[str, Path]
    volumes: dict[str, float]
    quality: Quality

    def __repr__(self) -> str:
        return f"<Segmented {self.paths[_key(Prefix.BIAS_CORRECTED)]}: {_describe_volumes(self.volumes)}>"

    def _repr_html_(self) -> str:
        return check_as_html(self.paths[_key(Prefix.DEFORMATION)])


class _Animal(NamedTuple):
    """One animal's scan, its further contrasts, and the names that the outputs of those contrasts take."""

    scan: Scan
    channels: list[ImageFile]
    channel_names: list[str]


def segment(
    images: ImageLike | Iterable[ImageLike],
    *,
    out: PathLike,
    species: str | None = None,
    template: PathLike | None = None,
    atlas: str | None = None,
    age: float | None = None,
    tpm: PathLike | None = None,
    channels: Sequence[ImageLike] = (),
    write: Iterable[str] = (),
    voxel_size: float | None = None,
    scale: float | None = None,
    lesions: Sequence[ImageLike | None] = (),
    overwrite: bool = False,
) -> list[Segmented]:
    """Find each scan's brain and tissues, and its bias field, by the unified model.

    The method is Ashburner and Friston's (2005, NeuroImage 26:839). For a scan NAME it writes c1NAME.nii
    (grey matter), c2 (white), c3 (CSF), mNAME.nii (corrected) and brainmask_NAME.nii on the scan's own
    grid, and y_NAME.nii. volumes.tsv has a row for each scan, and quality.html a picture.

    Parameters
    ----------
    images
        Whole heads or extracted brains, of any contrast and pose, as paths or nibabel images.
    out
        The folder to write to.
    species
        "mouse" or "rat" takes the bundled tissue maps. Beside `tpm`, it only sets the expected size.
    template
        The folder of a template set, whose tissue maps are used.
    atlas
        The name of an installed atlas, to whose space the deformations lead.
    age
        The animals' age in days after birth, for pups whose brains are smaller than an adult's.
    tpm
        A 4D image of tissue probabilities: grey matter, white matter, CSF, then any other classes.
    channels
        Further contrasts on the scans' own grids: one for each scan, in order, then the next contrast.
    write
        Any of "imported" (rc, for DARTEL), "warped" (wc), "modulated" (mwc), "inverse" (iy_), "bias"
        (BiasField_) and "outer" (the classes beyond the brain too), or "all".
    voxel_size
        The voxel size in true mm of the results in the template's space. The default is as for `normalise`.
    scale
        Header units to a true millimetre. Detected by default.
    lesions
        For each image, a mask in its header's coordinates of what is no tissue and must not steer the fit,
        or None. A scan with none is searched for a large lesion.
    overwrite
        Replace the files of another scan of the same name in `out`.

    Returns
    -------
    list of Segmented
        The files, tissue volumes and scores of each image, in order.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> MouseSimulator(seed=0, voxel_size=0.4).scan().image.to_filename("mouse1.nii")
    >>> (result,) = rodentspm.segment("mouse1.nii", species="mouse", voxel_size=0.4, out="segmented")
    >>> result.paths["c1"].name
    'c1mouse1.nii'
    >>> result.volumes["grey"] > result.volumes["white"]
    True
    """
    extras = _extra_outputs(write)
    folder = Path(out)
    with collected_warnings() as warnings:
        files = open_scans(images)
        channels_by_scan = _open_channels(files, channels)
        channel_files = [file for group in channels_by_scan for file in group]
        space = _open_tissue_maps(
            species=species, template=template, atlas=atlas, age=age, tpm=tpm, scale=scale
        )
        scans, scale = locate_brains(read_scans_with_lesions(files, lesions), space, scale)
        grid = space.output_grid([file.grid.spacing / scale for file in files], voxel_size)
        scan_registration = ScanRegistration(BrainRegistration(space, grid), scale)

        scan_names = [scan.name for scan in scans]
        prefixes = segmentation_prefixes(space)
        inputs = paths_among([tpm, *lesions, *(file.path for file in files + channel_files)])
        all_names = scan_names + [file.stem for file in channel_files]
        outputs = (prefixed_path(prefix, folder, name) for name in all_names for prefix in prefixes)
        protect_inputs(inputs, outputs)
        for scan in scans:
            _clear_namesake(scan, folder, prefixes, overwrite)
        make_folder(folder)

        animals = _name_channels(scans, channels_by_scan)
        work = partial(_segment_animal, scan_registration=scan_registration, folder=folder, extras=extras)
        results = list(parallel_map(work, animals, scan_names, "Segmenting", voxels=most_voxels(files)))
    _update_volumes_table(folder / _VOLUMES_TABLE, scan_names, results)
    write_quality_page(folder, "Segmentation", warnings)
    return results


def _extra_outputs(write: Iterable[str]) -> set[str]:
    """Check the argument `write`, and return the extra outputs that it asks for."""
    extras = {write} if isinstance(write, str) else set(write)
    for extra in extras:
        require_choice(argument("write"), extra, (*_EXTRA_OUTPUTS, "all"))
    return set(_EXTRA_OUTPUTS) if "all" in extras else extras


def _open_channels(files: list[ImageFile], channels: Sequence[ImageLike]) -> list[list[ImageFile]]:
    """Open the further contrasts, which are given contrast by contrast, and return a list for each scan."""
    if len(channels) % len(files):
        raise InputError(
            f"There are {len(channels)} channels for {len(files)} scans. Give each scan as many as the "
            "others."
        )
    channels_by_scan = []
    for index in range(len(files)):
        channels_by_scan.append([open_image(image) for image in channels[index :: len(files)]])
    for file, channel_files in zip(files, channels_by_scan, strict=True):
        require_one_grid([file, *channel_files], "Coregister and reslice the channels first.")
    return channels_by_scan


def _open_tissue_maps(
    *,
    species: str | None,
    template: PathLike | None,
    atlas: str | None,
    age: float | None,
    tpm: PathLike | None,
    scale: float | None,
) -> TemplateSet:
    """Open the template set that these arguments of `segment` ask for, and refuse any that conflict."""
    if template is not None and (tpm is not None or not Path(template).is_dir()):
        raise InputError(
            f"{argument('template')} takes the folder of a template set here. For one image of tissue maps, "
            f"give only {argument('tpm')}."
        )
    if tpm is None:
        return open_template(species, template, scale, atlas, age)
    if atlas or age is not None:
        raise InputError(
            f"{argument('tpm')} sets the space and the size. Leave out {arguments('atlas', 'age')}."
        )
    return template_from_tissues(open_volumes([tpm]), find_species(species) if species else None, scale)


def _clear_namesake(scan: Scan, folder: Path, prefixes: list[str], overwrite: bool) -> None:
    """Keep two animals whose scans have the same name from mixing their files.

    If `folder` holds the files of another scan of this name, they are deleted with `overwrite`, and
    refused without it.
    """
    deformation_path = Prefix.DEFORMATION.path(folder, scan.name)
    if not deformation_path.exists():
        return
    source = read_metadata(load_image(deformation_path)).get("source")
    if not source:
        return
    # The fingerprint is the key of the scan's space, which its y_ file notes. A renamed copy of the scan
    # has another key, but is the same scan.
    earlier_frame = Frame(**source)
    frame = scan.file.frame(scan.file.values(), 1)
    stored_key = earlier_frame.key if earlier_frame.conflicts_with(frame) else frame.key
    checkpoint = Checkpoint(folder, wanted=frame.key, stored=stored_key)
    checkpoint.protect(
        f"the results of another scan named {scan.name}", overwrite=overwrite, way_out=name_clash_advice()
    )
    if checkpoint.holds_other_work:
        for prefix in prefixes:
            prefixed_path(prefix, folder, scan.name).unlink(missing_ok=True)


def _name_channels(scans: list[Scan], channels_by_scan: list[list[ImageFile]]) -> list[_Animal]:
    """Pair each scan with its further contrasts, whose outputs get names that nothing else has."""
    scan_files = [scan.file for scan in scans]
    channel_files = [file for group in channels_by_scan for file in group]
    channel_names = iter(output_names(scan_files + channel_files)[len(scans) :])
    return [
        _Animal(scan, channels, [next(channel_names) for _ in channels])
        for scan, channels in zip(scans, channels_by_scan, strict=True)
    ]


def _segment_animal(
    animal: _Animal, scan_registration: ScanRegistration, folder: Path, extras: set[str]
) -> Segmented:
    """Segment and register one animal, and write its images and its check picture."""
    scan = animal.scan
    template = scan_registration.brain_registration.template
    channels = [file.volume(scan_registration.scale) for file in (scan.file, *animal.channels)]
    registered = scan_registration.align(scan, channels, segment=True)
    report_quality(registered.quality, scan.name)
    save_found_lesion(scan, folder)

    writer = TissueFiles(scan, registered, template, folder)
    paths = _write_images(writer, template, extras)
    for channel, name in enumerate(animal.channel_names, 1):
        path = Prefix.BIAS_CORRECTED.path(folder, name)
        paths[f"{Prefix.BIAS_CORRECTED}{channel + 1}"] = writer.corrected(channel, path)

    assert registered.segmentation
    # Only the brain's classes, which come first, have volumes.
    volumes = dict(zip(template.tissues, registered.segmentation.volumes().tolist(), strict=False))
    writer.save_check_picture(_describe_volumes(volumes))
    return Segmented(paths, {**volumes, "brain": sum(volumes.values())}, registered.quality)


def _write_images(writer: TissueFiles, template: TemplateSet, extras: set[str]) -> dict[str, Path]:
    """Write a scan's usual images and the `extras`, and return their paths as `Segmented` has them."""
    class_count = len(template.tissues) if "outer" in extras else template.brain_classes
    paths = {}
    for kind in CLASS_PREFIXES:
        if kind == "native" or kind in extras:
            for index in range(class_count):
                paths[class_prefix(kind, index)] = writer.tissue(kind, index)
    paths[_key(Prefix.BIAS_CORRECTED)] = writer.corrected()
    paths[_key(Prefix.BRAIN_MASK)] = writer.brain_mask()
    paths[_key(Prefix.DEFORMATION)] = writer.forward()
    if "inverse" in extras:
        paths[_key(OtherPrefix.INVERSE_DEFORMATION)] = writer.inverse()
    if "bias" in extras:
        paths[_key(OtherPrefix.BIAS_FIELD)] = writer.bias_field()
    return paths


def _key(prefix: Prefix | OtherPrefix) -> str:
    """Return a file's key in `Segmented.paths`, which is its prefix as a plain string with no underscore."""
    return prefix.value.removesuffix("_")


def _describe_volumes(volumes: dict[str, float]) -> str:
    """List tissue volumes in words, as in 'grey 401.2, white 55.0 mm3'."""
    return ", ".join(f"{tissue} {volume:.1f}" for tissue, volume in volumes.items()) + " mm3"


def _update_volumes_table(path: Path, names: list[str], results: list[Segmented]) -> None:
    """Write a row of volumes and scores for each scan, and keep the rows of scans from earlier commands."""
    rows = {}
    if path.exists():
        with path.open(encoding="utf-8", newline="") as lines:
            rows = {row.get("scan", ""): row for row in csv.DictReader(lines, delimiter="\t")}
    for name, result in zip(names, results, strict=True):
        # A name is stored escaped, so it must be looked up escaped.
        rows[escape_formula(name)] = {
            "scan": name,
            **{f"{tissue}_mm3": volume for tissue, volume in result.volumes.items()},
            **asdict(result.quality),
            "problems": "; ".join(result.quality.problems),
        }
    write_rows(path, list(rows.values()))
