"""Segmenting scans into a folder."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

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
from rodentspm.spatial.inputs.scans import (
    Scan,
    most_voxels,
    open_scans,
    output_names,
    read_scans,
    require_one_grid,
)
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.spatial.tissue_files import CLASS_PREFIXES, TissueFiles
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings
from rodentspm.support.text_table import escape_formula, write_rows
from rodentspm.support.workers import parallel_map

EXTRAS = ("imported", "warped", "modulated", "inverse", "bias", "outer")
VOLUMES = "volumes.tsv"


@dataclass(frozen=True)
class Segmented:
    """One segmented scan.

    Attributes
    ----------
    paths
        Its files, by their prefixes: "c1", "c2", "c3", "m", "brainmask", "y", and any that were asked for.
    volumes
        True mm3 of "grey", "white" and "csf", and of "brain", their sum.
    quality
        How well it fits the template.
    """

    paths: dict[str, Path]
    volumes: dict[str, float]
    quality: Quality

    def _repr_html_(self) -> str:
        return check_as_html(self.paths["y"])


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
    tpm
        A 4D image of tissue probabilities: grey matter, white matter, CSF, then any other classes.
    channels
        Further contrasts on the scans' own grids: one for each scan, in order, then the next contrast.
    write
        Any of "imported" (rc, for DARTEL), "warped" (wc), "modulated" (mwc), "inverse" (iy_), "bias"
        (BiasField_) and "outer" (the classes beyond the brain too), or "all".
    atlas, age, voxel_size, scale
        As for `normalise`.
    overwrite
        Replace the files of another scan of the same name in `out`.

    Returns
    -------
    One result for each image, in order.
    """
    extras = {write} if isinstance(write, str) else set(write)
    for extra in extras:
        require_choice("--write", extra, (*EXTRAS, "all"))
    extras = set(EXTRAS) if "all" in extras else extras
    with collected_warnings() as warnings:
        files = open_scans(images)
        further = _further_channels(files, channels)
        if template is not None and (tpm is not None or not Path(template).is_dir()):
            raise InputError(
                "--template takes the folder of a template set here. For one image of tissue maps, give only "
                "--tpm."
            )
        if tpm is not None and (atlas or age is not None):
            raise InputError("--tpm sets the space and the size. Leave out --atlas and --age.")
        if tpm is None:
            space = open_template(species, template, scale, atlas, age)
        else:
            space = template_from_tissues(
                open_volumes([tpm]), find_species(species) if species else None, scale
            )
        scans, scale = locate_brains(read_scans(files), space, scale)
        grid = space.output_grid([file.grid.spacing / scale for file in files], voxel_size)
        scan_registration, folder = ScanRegistration(BrainRegistration(space, grid), scale), Path(out)
        names = [*(scan.name for scan in scans), *(file.stem for others in further for file in others)]
        inputs = paths_among([tpm, *(file.path for group in [files, *further] for file in group)])
        protect_inputs(
            inputs, (folder / f"{prefix}{name}.nii" for name in names for prefix in _prefixes(space))
        )
        for scan in scans:
            _make_room(scan, folder, _prefixes(space), overwrite)
        make_folder(folder)

        renamed = iter(output_names([*files, *(file for others in further for file in others)])[len(files) :])

        def one(job: tuple[Scan, list[ImageFile], list[str]]) -> Segmented:
            scan, others, other_names = job
            aligned = scan_registration.align(
                scan, [file.volume(scale) for file in (scan.file, *others)], segment=True
            )
            report_quality(aligned.quality, scan.name)
            writer = TissueFiles(scan, aligned, space, folder)
            paths = _write(writer, space, extras)
            for channel in range(1, len(others) + 1):
                paths[f"m{channel + 1}"] = writer.corrected(
                    channel, folder / f"m{other_names[channel - 1]}.nii"
                )
            assert aligned.segmentation
            volumes = dict(zip(space.tissues, aligned.segmentation.volumes().tolist(), strict=False))
            writer.check(", ".join(f"{name} {volume:.1f}" for name, volume in volumes.items()) + " mm3")
            return Segmented(paths, {**volumes, "brain": sum(volumes.values())}, aligned.quality)

        jobs = [
            (scan, others, [next(renamed) for _ in others])
            for scan, others in zip(scans, further, strict=True)
        ]
        results = list(parallel_map(one, jobs, names[: len(scans)], "Segmenting", voxels=most_voxels(files)))
    _update_volumes(folder / VOLUMES, names[: len(scans)], results)
    write_quality_page(folder, "Segmentation", warnings)
    return results


def _further_channels(files: list[ImageFile], channels: Sequence[ImageLike]) -> list[list[ImageFile]]:
    if len(channels) % len(files):
        raise InputError(
            f"There are {len(channels)} channels for {len(files)} scans. Give each scan as many as the "
            "others."
        )
    further = [[open_image(image) for image in channels[index :: len(files)]] for index in range(len(files))]
    for file, others in zip(files, further, strict=True):
        require_one_grid([file, *others], "Coregister and reslice the channels first.")
    return further


def _prefixes(template: TemplateSet) -> list[str]:
    numbered = (
        f"{prefix}{n + 1}" for prefix in CLASS_PREFIXES.values() for n in range(len(template.tissues))
    )
    return [*numbered, "m", "y_", "iy_", "brainmask_", "BiasField_"]


def _make_room(scan: Scan, folder: Path, prefixes: list[str], overwrite: bool) -> None:
    """Keep two animals whose scans have one name from mixing their files."""
    earlier = folder / f"y_{scan.name}.nii"
    source = read_metadata(load_image(earlier)).get("source") if earlier.exists() else None
    if source and Frame(**source).conflicts_with(scan.file.frame(scan.file.values(), 1)):
        if not overwrite:
            raise InputError(
                f"{folder} holds the results of another scan named {scan.name}. Give all the scans in one "
                "command, which names them apart; or choose another --out; or give --overwrite."
            )
        for prefix in prefixes:
            (folder / f"{prefix}{scan.name}.nii").unlink(missing_ok=True)


def _write(writer: TissueFiles, template: TemplateSet, extras: set[str]) -> dict[str, Path]:
    paths = {
        f"{prefix}{index + 1}": writer.tissue(kind, index)
        for kind, prefix in CLASS_PREFIXES.items()
        if kind in {"native", *extras}
        for index in range(len(template.tissues) if "outer" in extras else template.brain_classes)
    }
    paths |= {"m": writer.corrected(), "brainmask": writer.brain_mask(), "y": writer.forward()}
    if "inverse" in extras:
        paths["iy"] = writer.inverse()
    if "bias" in extras:
        paths["BiasField"] = writer.bias_field()
    return paths


def _update_volumes(path: Path, names: list[str], results: list[Segmented]) -> None:
    """Rows of scans that an earlier command segmented into this folder stay."""
    rows = {}
    if path.exists():
        with path.open(encoding="utf-8", newline="") as lines:
            rows = {row.get("scan", ""): row for row in csv.DictReader(lines, delimiter="\t")}
    for name, result in zip(names, results, strict=True):
        rows[escape_formula(name)] = {
            "scan": name,
            **{f"{tissue}_mm3": volume for tissue, volume in result.volumes.items()},
            **asdict(result.quality),
            "problems": "; ".join(result.quality.problems),
        }
    write_rows(path, list(rows.values()))
