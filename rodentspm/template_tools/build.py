"""Building a whole template set from a lab's own animals."""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from rodentspm.images.reading import ImageFile, ImageLike, digest, key_by_content, open_image
from rodentspm.images.volume import Frame
from rodentspm.population.stereotaxic import METHODS
from rodentspm.registration.brain import Brain
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.reporting.animals import write_quality_page
from rodentspm.reporting.templating import render_macro
from rodentspm.spaces.set_folder import RECORD, save_set_folder
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.scans import Scan, open_scans, read_scans, require_distinct
from rodentspm.spatial.normalise import Normalised
from rodentspm.spatial.prefixes import Prefix
from rodentspm.support.arguments import argument
from rodentspm.support.disk_list import DiskList
from rodentspm.support.errors import InputError, require_between, require_choice
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings
from rodentspm.support.resume import WORK
from rodentspm.template_tools.set_animals import SetAnimal, average_contrast, normalise_animals, report_fits
from rodentspm.template_tools.set_exports import ON_ATLAS_PICTURE, export_set, set_image_paths
from rodentspm.template_tools.set_tissues import PRIORS, add_tissue_maps
from rodentspm.template_tools.study_template import (
    average_scans,
    route_to_space,
    set_checkpoint,
    template_fingerprint,
)

_VOXEL_SIZE_DECIMALS = 6  # in mm: rounding errors in the scans' headers must not change the fingerprint


@dataclass(frozen=True)
class BuiltTemplate:
    """A finished template set.

    Attributes
    ----------
    folder
        The set's folder, which the argument `template` of other functions takes.
    animals
        Each scan in the set's own space, in the order given.
    changes
        For "template" and "tissues", how much each round changed the average, as a share of its mean.
    to_atlas
        How well the set matches the species' space: Dice, false positives and false negatives.
    """

    folder: Path
    animals: list[Normalised]
    changes: dict[str, list[float]]
    to_atlas: Quality

    def __repr__(self) -> str:
        return f"<BuiltTemplate {self.folder}: {len(self.animals)} animals>"

    def __str__(self) -> str:
        lines = []
        for name, changes in self.changes.items():
            percentages = ", ".join(f"{change:.1%}" for change in changes)
            lines.append(f"Change of the {name} in each round: {percentages}")
        flag = ": CHECK THIS ONE" if self.to_atlas.problems else ""
        lines.append(f"Against the atlas: {self.to_atlas}{flag}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return render_macro("overview", str(self).splitlines(), (self.folder / ON_ATLAS_PICTURE).read_bytes())


def build_template(
    images: Iterable[ImageLike],
    *,
    out: PathLike,
    species: str | None = None,
    atlas: str | None = None,
    age: float | None = None,
    contrasts: Mapping[str, Sequence[ImageLike]] | None = None,
    symmetric: bool = False,
    priors: str = "auto",
    to_atlas: str = "intensity",
    tissues: bool = True,
    spm_scale: float = 1.0,
    voxel_size: float | None = None,
    scale: float | None = None,
    overwrite: bool = False,
) -> BuiltTemplate:
    """Build a template of average shape and intensity, with six tissue maps, and register it to the atlas.

    The steps are those of Nie et al. (2019, sections 2.3 and 2.5).

    Parameters
    ----------
    images
        Two or more scans of one contrast: whole heads or extracted brains.
    out
        The set's folder. It also gets y_NAME.nii and wNAME.nii for each scan.
    species
        "mouse" or "rat".
    atlas
        The name of an installed atlas, to whose space the set is registered in place of the species'.
    age
        The animals' age in days after birth, for pups whose brains are smaller than an adult's.
    contrasts
        Further templates, by name: for each, one image for each scan, in order and in register with it.
    symmetric
        Average the set with its mirror image.
    priors
        What the tissue maps start from: "species" for the species' maps, "clusters" for clusters of the
        template's intensities, or "auto", which takes clusters where the species' template does not fit.
    to_atlas
        Match the atlas by "intensity", or by "grey" matter as the paper does.
    tissues
        False leaves the tissue maps out, which take most of the time.
    spm_scale
        Header units to a millimetre in the files for SPM, such as 10.
    voxel_size
        The voxel size of the set, in true mm. The default is as for `normalise`.
    scale
        Header units to a true millimetre in the scans. Detected by default.
    overwrite
        Replace a set of other scans or settings in `out`.

    Returns
    -------
    BuiltTemplate
        The set's folder, each animal's files, and how well the set converged and matches the atlas.

    Examples
    --------
    >>> import rodentspm
    >>> from rodentspm.simulation.mice import MouseSimulator
    >>> simulator = MouseSimulator(seed=0, voxel_size=0.5)
    >>> scans = ["mouse1.nii", "mouse2.nii"]
    >>> for path in scans:
    ...     simulator.scan().image.to_filename(path)
    >>> built = rodentspm.build_template(scans, species="mouse", tissues=False, voxel_size=0.5, out="strain")
    >>> built
    <BuiltTemplate strain: 2 animals>
    >>> built.to_atlas.dice > 0.9
    True
    """
    _check_options(priors=priors, to_atlas=to_atlas, tissues=tissues, spm_scale=spm_scale)
    folder = Path(out)
    with collected_warnings() as warnings:
        files = _open_several_scans(images)
        contrast_files = _open_contrasts(contrasts or {}, len(files))
        space = open_template(species, None, scale, atlas, age)
        scans, scale = locate_brains(_read_distinct_scans(files, folder), space, scale)
        grid = space.output_grid([file.grid.spacing / scale for file in files], voxel_size)
        voxel_size = round(grid.spacing, _VOXEL_SIZE_DECIMALS)

        settings = (space.frame.key, scale, voxel_size, symmetric, priors, to_atlas, tissues)
        fingerprint = template_fingerprint(scans, *settings, _digest_contrasts(contrast_files))
        if not overwrite:  # otherwise the old record is not even read, so that a damaged set can be replaced
            checkpoint = set_checkpoint(folder, fingerprint)
            checkpoint.protect("a template set of other scans or settings", overwrite=False)
        _protect_scans(scans, contrast_files, folder)

        # In the order of their contents, so that the order given changes no digit.
        order = sorted(range(len(scans)), key=lambda index: scans[index].digest)
        study_set, animals, template_changes = _average_and_normalise(
            [scans[index] for index in order], space, scale, voxel_size, folder, symmetric=symmetric
        )
        report_fits(animals)
        changes = {"template": template_changes}
        if tissues:
            study_set, changes["tissues"] = add_tissue_maps(
                study_set, space, animals, folder, priors=priors, scale=scale, symmetric=symmetric
            )
        routed_space, quality = route_to_space(study_set, space, to_atlas)
        report_quality(quality, "the template to the atlas")

    contrast_templates = {}
    for name, group in contrast_files.items():
        ordered_files = [group[index] for index in order]
        contrast_templates[name] = average_contrast(ordered_files, animals, study_set, symmetric)
    shutil.rmtree(folder / WORK, ignore_errors=True)  # a set is for sharing
    export_set(folder, routed_space, contrast_templates, spm_scale)
    record = {
        "fingerprint": fingerprint,
        "changes": changes,
        "to_atlas": asdict(quality),
        "animals": {animal.scan.name: asdict(animal.normalised.quality) for animal in animals},
        "contrasts": list(contrast_templates),
        "symmetric": symmetric,
    }
    save_set_folder(folder, routed_space, record)

    in_given_order = [animals[index].normalised for index in np.argsort(order)]
    built = BuiltTemplate(folder, in_given_order, changes, quality)
    _write_page(built, scans, warnings)
    return built


def _check_options(*, priors: str, to_atlas: str, tissues: bool, spm_scale: float) -> None:
    """Refuse those arguments of `build_template` that are wrong whatever the scans."""
    require_choice(argument("priors"), priors, PRIORS)
    require_choice(argument("to_atlas"), to_atlas, METHODS)
    require_between(argument("spm_scale"), spm_scale, 0)
    if to_atlas == "grey" and not tissues:
        raise InputError(
            f"{argument('to_atlas', 'grey')} needs the tissue maps. Leave out {argument('tissues', False)}."
        )


def _open_several_scans(images: Iterable[ImageLike]) -> list[ImageFile]:
    """Open the scans, and refuse fewer than two."""
    files = open_scans(images)
    if len(files) < 2:
        raise InputError(
            f"A template takes at least two scans. To use one as it is, give it to {argument('template')}."
        )
    return files


def _read_distinct_scans(files: list[ImageFile], folder: Path) -> list[Scan]:
    """Read the scans, whose work will be cached in `folder`, and refuse two with the same content."""
    scans = read_scans(files, folder)
    digests = [scan.digest for scan in scans]
    require_distinct(digests, [file.label for file in files], "hold the very same image")
    return scans


def _open_contrasts(
    contrasts: Mapping[str, Sequence[ImageLike]], scan_count: int
) -> dict[str, list[ImageFile]]:
    """Open the images of each further contrast, after checking its name and that every scan has one."""
    for name, images in contrasts.items():
        if not name.replace("-", "").replace("_", "").isalnum():
            raise InputError(
                f"The contrast '{name}' names a file, so it takes letters, digits, - and _ only."
            )
        if len(images) != scan_count:
            raise InputError(
                f"The contrast '{name}' has {len(images)} images for {scan_count} scans. Give one for each."
            )
    return {name: [open_image(image) for image in images] for name, images in contrasts.items()}


def _digest_contrasts(contrast_files: dict[str, list[ImageFile]]) -> dict[str, list[str]]:
    """Digest the images of each further contrast, in an order that does not depend on the order given."""
    return {name: sorted(digest(file.values()) for file in group) for name, group in contrast_files.items()}


def _protect_scans(scans: list[Scan], contrast_files: dict[str, list[ImageFile]], folder: Path) -> None:
    """Refuse to build a set whose files in `folder` would replace one of its scans or further contrasts."""
    inputs = [scan.file for scan in scans]
    for group in contrast_files.values():
        inputs += group
    outputs = set_image_paths(folder, list(contrast_files))
    for scan in scans:
        outputs += [Prefix.NORMALISED.path(folder, scan.name), Prefix.DEFORMATION.path(folder, scan.name)]
    protect_inputs(paths_among(file.path for file in inputs), outputs)


def _average_and_normalise(
    scans: list[Scan], space: TemplateSet, scale: float, voxel_size: float, folder: Path, *, symmetric: bool
) -> tuple[TemplateSet, list[SetAnimal], list[float]]:
    """Average the scans into a set that is named after `folder`, and normalise each scan to it.

    Returns the set, which has no tissue maps yet, its animals, and how much each round changed the average.
    """
    with DiskList[Brain](make_folder(folder)) as brains:
        (folder / RECORD).unlink(missing_ok=True)  # a folder that has a record holds a whole set
        average = average_scans(scans, space, scale, voxel_size, brains, symmetric=symmetric)
        name = folder.resolve().name
        key = key_by_content(name, average.template.image.data)
        study_set = replace(average.template, frame=Frame(key, name))
        animals = normalise_animals(scans, brains, average.poses, study_set, scale, folder)
    return study_set, animals, average.changes


def _write_page(built: BuiltTemplate, scans: list[Scan], warnings: list[str]) -> None:
    """Write the set's quality page, with an overview of the set above the picture of each scan."""
    write_quality_page(
        built.folder,
        "Template set",
        warnings,
        [scan.name for scan in scans],
        lines=str(built).splitlines(),
        picture=(built.folder / ON_ATLAS_PICTURE).read_bytes(),
    )
