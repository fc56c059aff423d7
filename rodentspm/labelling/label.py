"""Labelling new scans from an atlas, on their own grids."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rodentspm.atlas_tools.labelled_scans import open_labels
from rodentspm.images.reading import ImageFile, ImageLike
from rodentspm.labelling.labeller import Labelled, Labeller
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.reporting.animals import write_quality_page
from rodentspm.spaces.atlas import Atlas, folder_and_record, load_atlas
from rodentspm.spaces.parcellation import Selection
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.name_clashes import require_same_origin
from rodentspm.spatial.inputs.scans import most_voxels, open_scans, read_scans
from rodentspm.spatial.scan_registration import ScanRegistration
from rodentspm.support.arguments import argument, arguments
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
    """Label scans on their own grids, and measure their structures.

    A scan that `out` already holds, labelled from the same inputs and settings, is not labelled again.

    Parameters
    ----------
    images
        Whole heads, extracted brains or volumes from sections.
    atlas
        The name of an installed atlas.
    out
        The folder for the labels, the tables and the page of pictures, quality.html.
    method
        "warp" carries the atlas's labels to each scan by one warp. "fusion" registers each of a built
        atlas's animals to the scan, and lets them vote with local weights. The default is "fusion" for an
        atlas from `build_atlas`, and otherwise "warp".
    regions
        Merge the labels up the atlas's hierarchy: to "divisions", to a depth, or to a list of acronyms and
        names. "all" merges none.
    labels
        For each scan, a label image that was drawn on it, to test the atlas against.
    table
        The lookup table of those `labels`, if their ids are not the atlas's.
    guided_by
        "all", or some regions: these of the drawn `labels` help to drive each scan's normalisation.
    age
        The animals' age in days after birth, so that pups pass the check of their size. By default the size
        is that of the atlas.
    scale
        Header units to a true millimetre, such as 10. By default it is detected.
    overwrite
        Replace the files in `out` of another scan that had the same name.

    Returns
    -------
    list of Labelled
        One result for each image, in order.

    References
    ----------
    The measures and tables are those of Lee et al. (2005). The locally weighted votes are those of
    Artaechevarria et al. (2009).

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> scan = MouseSimulator(seed=0, voxel_size=0.4).scan().image
    >>> (result,) = rodentspm.label(scan, atlas="allen-mouse", regions=["CP", "TH"], out="labelled")
    >>> result.image.shape == scan.shape
    True
    >>> volumes = result.measures.set_index("structure").volume_mm3
    >>> bool(20 < volumes["Caudoputamen"] < 40)
    True
    """
    loaded_atlas = load_atlas(atlas)
    method = _choose_method(method, loaded_atlas, atlas)
    if (table or guided_by is not None) and not labels:
        raise InputError(
            f"{arguments('table', 'guided_by')} are about the scans' own labels. Give those with "
            f"{argument('labels')}."
        )
    with collected_warnings() as warnings:
        files = open_scans(images)
        label_files: Sequence[ImageFile | None] = (
            open_labels(labels, files) if labels else [None] * len(files)
        )
        template = open_template(None, None, scale, atlas, age)
        scans, scale = locate_brains(read_scans(files), template, scale)
        grid = template.output_grid([file.grid.spacing / scale for file in files])
        scan_registration = ScanRegistration(BrainRegistration(template, grid), scale)
        labeller = Labeller(loaded_atlas, scan_registration, Path(out), method, regions, table, guided_by)

        inputs = paths_among([*labels, *(file.path for file in files)])
        protect_inputs(inputs, (path for scan in scans for path in labeller.paths(scan).values()))
        if not overwrite:
            require_same_origin(
                [(scan.file, labeller.paths(scan)["labels"]) for scan in scans],
                (scan.digest for scan in scans),
                protect_unknown=True,
            )
        make_folder(out)
        # Several scans share the cores, or else the atlas's animals do.
        results = list(
            parallel_map(
                lambda job: labeller.run(*job),
                list(zip(scans, label_files, strict=True)),
                [scan.name for scan in scans],
                "Labelling",
                voxels=most_voxels(files),
            )
        )
    write_quality_page(Path(out), f"Labels from {atlas}", warnings)
    return results


def _choose_method(method: str | None, atlas: Atlas, atlas_name: str) -> str:
    """Check the method that was asked for, or choose fusion if the atlas keeps its animals."""
    _, record = folder_and_record(atlas)
    keeps_animals = "animals" in record
    if not method:
        return "fusion" if keeps_animals else "warp"
    require_choice(argument("method"), method, METHODS)
    if method == "fusion" and not keeps_animals:
        raise InputError(
            f"{atlas_name} keeps no animals to fuse. Use {argument('method', 'warp')}, or an atlas from "
            "'rodentspm atlas build'."
        )
    return method
