"""Labelling new scans from an atlas, on their own grids."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rodentspm.atlas_tools.labelled_scans import open_labels
from rodentspm.images.reading import ImageFile, ImageLike
from rodentspm.labelling.labeller import Labelled, Labeller
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.reporting.animals import write_quality_page
from rodentspm.spaces.atlas import (
    load_atlas,
    record_of,
)
from rodentspm.spaces.parcellation import Selection
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.name_clashes import require_same_origin
from rodentspm.spatial.inputs.scans import most_voxels, open_scans, read_scans
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.support.errors import InputError, require_choice
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings
from rodentspm.support.workers import parallel_map

METHODS = ("fusion", "warp")


def label(
    images: ImageLike | Iterable[ImageLike],
    *,
    atlas: str,
    out: PathLike,
    method: str | None = None,
    regions: Selection = "all",
    labels: Sequence[ImageLike] = (),
    table: PathLike | None = None,
    guided_by: Selection | None = None,
    age: float | None = None,
    scale: float | None = None,
    overwrite: bool = False,
) -> list[Labelled]:
    """Label scans on their own grids, and measure their structures (Lee et al. 2005).

    Parameters
    ----------
    images
        Whole heads, extracted brains or volumes from sections.
    atlas
        An installed atlas.
    method
        "warp" carries the atlas's labels by one warp. "fusion", the default for a built atlas, registers
        each of its animals, and lets them vote with local weights.
    regions
        Merge the labels up the hierarchy: "divisions", a depth, or acronyms and names.
    labels, table
        Each scan's own labels, to test the atlas against; and their lookup table, if their ids are not the
        atlas's.
    guided_by
        "all", or some regions: these of the scans' own labels lead their normalisation.
    out, age, scale, overwrite
        As for `normalise`.

    Returns
    -------
    One result for each image, in order.
    """
    chosen = load_atlas(atlas)
    method = method or METHODS["animals" not in record_of(chosen)[1]]
    require_choice("--method", method, METHODS)
    if method == "fusion" and "animals" not in record_of(chosen)[1]:
        raise InputError(
            f"{atlas} keeps no animals to fuse. Use --method warp, or an atlas from 'rodentspm atlas build'."
        )
    if (table or guided_by is not None) and not labels:
        raise InputError("--table and --guided-by are about the scans' own labels. Give those with --labels.")
    with collected_warnings() as warnings:
        files = open_scans(images)
        own: Sequence[ImageFile | None] = open_labels(labels, files) if labels else [None] * len(files)
        template = open_template(None, None, scale, atlas, age)
        scans, scale = locate_brains(read_scans(files), template, scale)
        brain_registration = BrainRegistration(
            template, template.output_grid([file.grid.spacing / scale for file in files])
        )
        labeller = Labeller(
            chosen, ScanRegistration(brain_registration, scale), Path(out), method, regions, table, guided_by
        )
        protect_inputs(
            paths_among([*labels, *(file.path for file in files)]),
            (path for scan in scans for path in labeller.paths(scan).values()),
        )
        if not overwrite:
            require_same_origin(
                [(scan.file, labeller.paths(scan)["labels"]) for scan in scans],
                (scan.digest for scan in scans),
                unnoted=True,
            )
        make_folder(out)
        # Several scans share the cores, or else the atlas's animals do.
        results = list(
            parallel_map(
                lambda job: labeller.run(*job),
                list(zip(scans, own, strict=True)),
                [scan.name for scan in scans],
                "Labelling",
                voxels=most_voxels(files),
            )
        )
    write_quality_page(Path(out), f"Labels from {atlas}", warnings)
    return results
