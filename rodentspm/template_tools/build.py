"""Building a whole template set from a lab's own animals."""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from rodentspm.images.reading import ImageFile, ImageLike, digest, open_image
from rodentspm.images.volume import Frame, Volume
from rodentspm.images.writing import make_image, save_image
from rodentspm.kernels.filters import gaussian
from rodentspm.population.stereotaxic import METHODS, register_to_space
from rodentspm.population.tissue_maps import (
    clustered_tissues,
    refine_tissue_maps,
    white_share,
    with_tissues,
    with_white_share,
)
from rodentspm.registration.brain import Brain
from rodentspm.registration.brain_registration import BrainRegistration
from rodentspm.registration.deformation import field_of
from rodentspm.registration.engine import estimate_warp
from rodentspm.registration.quality import Quality, report_quality
from rodentspm.reporting.animals import write_quality_page
from rodentspm.reporting.templating import part
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.spaces.set_folder import read_set_record, save_set_folder
from rodentspm.spaces.template_set import TemplateSet
from rodentspm.spatial.check_pictures import save_scan_check
from rodentspm.spatial.inputs.given_template import open_template
from rodentspm.spatial.inputs.heads import locate_brains
from rodentspm.spatial.inputs.scans import Scan, most_voxels, open_scans, read_scans, require_distinct
from rodentspm.spatial.normalise import Normalised
from rodentspm.support.disk_list import DiskList
from rodentspm.support.errors import InputError, require_between, require_choice
from rodentspm.support.files import PathLike, make_folder, paths_among, protect_inputs
from rodentspm.support.notices import collected_warnings, log
from rodentspm.support.resume import WORK
from rodentspm.support.workers import parallel_map
from rodentspm.template_tools.set_exports import EXPORTED, ON_ATLAS, export_set
from rodentspm.template_tools.study_template import average_scans, template_fingerprint, tie_to_space

PRIORS = ("auto", "species", "clusters")
_ODD_MATCH = 0.6  # of the animals' median


@dataclass(frozen=True)
class BuiltTemplate:
    """A finished template set.

    Attributes
    ----------
    folder
        The set, which `template=` takes.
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

    def __str__(self) -> str:
        rounds = (
            f"Change of the {name} in each round: {', '.join(f'{one:.1%}' for one in own)}"
            for name, own in self.changes.items()
        )
        return "\n".join(
            [
                *rounds,
                f"Against the atlas: {self.to_atlas}" + ": CHECK THIS ONE" * bool(self.to_atlas.problems),
            ]
        )

    def _repr_html_(self) -> str:
        return part("overview", str(self).splitlines(), (self.folder / ON_ATLAS).read_bytes())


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
    """Build a template of average shape and intensity, with six tissue maps, and tie it to the atlas.

    The steps are those of Nie et al. (2019, sections 2.3 and 2.5).

    Parameters
    ----------
    images
        Two or more scans of one contrast: whole heads or extracted brains.
    species
        "mouse" or "rat".
    out
        The set's folder. It also gets y_NAME.nii and wNAME.nii for each scan.
    contrasts
        Further templates, by name: for each, one image for each scan, in order and in register with it.
    symmetric
        Average the set with its mirror image.
    priors
        What the tissue maps start from: the "species"' maps, intensity "clusters", or "auto", which takes
        clusters where the species' template does not fit.
    to_atlas
        Match the atlas by "intensity", or by "grey" matter as the paper does.
    tissues
        False leaves the tissue maps out, which take most of the time.
    spm_scale
        Header units to a millimetre in the files for SPM, such as 10.
    atlas, age, voxel_size, scale
        As for `normalise`.
    overwrite
        Replace a set of other scans or settings in `out`.
    """
    require_choice("--priors", priors, PRIORS)
    require_choice("--to-atlas", to_atlas, METHODS)
    require_between("--spm-scale", spm_scale, 0)
    if to_atlas == "grey" and not tissues:
        raise InputError("--to-atlas grey needs the tissue maps. Leave out --no-tissues.")
    with collected_warnings() as warnings:
        files, folder = open_scans(images), Path(out)
        if len(files) < 2:
            raise InputError(
                "A template takes at least two scans. To use one as it is, give it to --template."
            )
        others = _open_contrasts(contrasts or {}, len(files))
        space, scans = open_template(species, None, scale, atlas, age), read_scans(files, folder)
        require_distinct(
            [scan.digest for scan in scans], [file.label for file in files], "hold the very same image"
        )
        scans, scale = locate_brains(scans, space, scale)
        voxel_size = round(
            space.output_grid([file.grid.spacing / scale for file in files], voxel_size).spacing, 6
        )
        extra = {name: sorted(digest(file.values()) for file in group) for name, group in others.items()}
        fingerprint = template_fingerprint(
            scans, space.frame.key, scale, voxel_size, symmetric, priors, to_atlas, tissues, extra
        )
        if not overwrite and read_set_record(folder).get("fingerprint", fingerprint) != fingerprint:
            raise InputError(
                f"{folder} holds a template set of other scans or settings. Give --overwrite, or choose "
                "another --out."
            )
        written = [*EXPORTED, *(f"{prefix}{scan.name}.nii" for scan in scans for prefix in ("w", "y_"))]
        inputs = paths_among(file.path for group in (files, *others.values()) for file in group)
        protect_inputs(
            inputs, (folder / name for name in [*written, *(f"template_{name}.nii.gz" for name in others)])
        )

        # In the order of their contents, so that the order given changes no digit.
        order = sorted(range(len(scans)), key=lambda index: scans[index].digest)
        ordered = [scans[index] for index in order]
        with DiskList[Brain](make_folder(folder)) as brains:
            (folder / "space.json").unlink(missing_ok=True)  # a folder that has one holds a whole set
            average = average_scans(ordered, space, scale, voxel_size, brains, symmetric=symmetric)
            name = f"{folder.resolve().name}#{digest(average.template.image.data)[:8]}"
            own = replace(average.template, frame=Frame(name, folder.resolve().name))
            animals = _normalise(ordered, brains, average.poses, own, scale, folder)
        _report(ordered, animals)
        changes = {"template": average.changes}
        if tissues:
            own, changes["tissues"] = _add_tissues(
                own, space, priors, ordered, animals, average.poses, scale, symmetric
            )
        tied, quality = tie_to_space(own, space, to_atlas)
        report_quality(quality, "the template to the atlas")
    further = {
        name: _average_contrast([group[index] for index in order], animals, own, symmetric)
        for name, group in others.items()
    }
    shutil.rmtree(folder / WORK, ignore_errors=True)  # a set is for sharing
    export_set(folder, tied, further, spm_scale)
    scores = {scan.name: asdict(animal.quality) for scan, animal in zip(ordered, animals, strict=True)}
    record = {"fingerprint": fingerprint, "changes": changes, "to_atlas": asdict(quality), "animals": scores}
    save_set_folder(folder, tied, {**record, "contrasts": list(further), "symmetric": symmetric})
    built = BuiltTemplate(folder, [animals[place] for place in np.argsort(order)], changes, quality)
    overview = {"lines": str(built).splitlines(), "picture": (folder / ON_ATLAS).read_bytes()}
    write_quality_page(folder, "Template set", warnings, [scan.name for scan in scans], **overview)
    return built


def _open_contrasts(contrasts: Mapping[str, Sequence[ImageLike]], count: int) -> dict[str, list[ImageFile]]:
    for name, images in contrasts.items():
        if not name.replace("-", "").replace("_", "").isalnum():
            raise InputError(
                f"The contrast '{name}' names a file, so it takes letters, digits, - and _ only."
            )
        if len(images) != count:
            raise InputError(
                f"The contrast '{name}' has {len(images)} images for {count} scans. Give one for each."
            )
    return {name: [open_image(image) for image in images] for name, images in contrasts.items()}


def _normalise(
    scans: list[Scan],
    brains: DiskList[Brain],
    poses: list[np.ndarray],
    own: TemplateSet,
    scale: float,
    folder: Path,
) -> list[Normalised]:
    brain_registration = BrainRegistration(own, own.image.grid)

    def one(job: tuple[int, Scan]) -> Normalised:
        number, scan = job
        brain, volume = brains[number], scan.file.volume(scale)
        warp = estimate_warp(brain, brain_registration.fixed, pose=poses[number])
        deformation, quality = brain_registration.accept(brain, warp, scan.file.frame(volume.data, scale))
        values = field_of(deformation).resample_averaged(volume)
        values[np.isnan(values) & ~own.mask.data] = 0
        image = save_image(
            make_image(values, brain_registration.grid, own.frame.key, "Normalised"),
            folder / f"w{scan.name}.nii",
        )
        quality = replace(quality, border=scan.head.edge_contrast if scan.head else None)
        save_scan_check(folder, scan.name, quality, field_of(deformation), values, own.mask.data)
        return Normalised(image, deformation.save(folder / f"y_{scan.name}.nii"), quality)

    return list(
        parallel_map(
            one,
            list(enumerate(scans)),
            [scan.name for scan in scans],
            "Normalising",
            voxels=most_voxels(scan.file for scan in scans),
        )
    )


def _report(scans: list[Scan], animals: list[Normalised]) -> None:
    usual = np.median([animal.quality.match for animal in animals])
    for scan, animal in zip(scans, animals, strict=True):
        report_quality(animal.quality, scan.name)
        if animal.quality.match < _ODD_MATCH * usual:
            log.warning(
                "%s fits the template badly: its match is %.2f, where the usual is %.2f. Look at %s.",
                *(scan.name, animal.quality.match, usual, animal.image_path),
            )


def _add_tissues(
    own: TemplateSet,
    space: TemplateSet,
    priors: str,
    scans: list[Scan],
    animals: list[Normalised],
    poses: list[np.ndarray],
    scale: float,
    symmetric: bool,
) -> tuple[TemplateSet, list[float]]:
    grid = own.image.grid
    if priors == "auto":
        problems = replace(register_to_space(own, space, pose=np.eye(4))[1], coverage=1).problems
        priors = "clusters" if problems else "species"
        if problems:
            log.warning(
                "The tissue maps start from intensity clusters, since the species' do not fit: %s.",
                problems[0],
            )
    if priors == "clusters":
        inner = clustered_tissues(own)
    else:
        rimless = Volume(own.image.data * own.mask.data, grid)
        classes = Segmenter(space).segment([rimless], own.frame.label, stripped=True, pose=None).classes
        inner = np.array([classes.volume(index, grid).data for index in range(3)])
        inner = with_white_share(
            gaussian(inner, 0.5), white_share([one.data for one in space.tissues.values()])
        )

    def segment(current: TemplateSet, number: int) -> np.ndarray:
        scan, field = scans[number], field_of(animals[number].deformation)
        volume = scan.file.volume(scale)
        found = Segmenter(current).segment(
            [volume], scan.file.label, stripped=scan.size.stripped, pose=poses[number]
        )
        inside = [field.resample_averaged(found.classes.volume(index, volume.grid)) for index in range(3)]
        return np.array(
            inside
            + [field.resample_averaged(found.classes.volume(index)) for index in (3, 4, 5) if scan.head]
        )

    names, folder = [scan.name for scan in scans], animals[0].image_path.parent
    return refine_tissue_maps(
        with_tissues(own, inner), segment, names, folder, symmetric, most_voxels(scan.file for scan in scans)
    )


def _average_contrast(
    files: list[ImageFile], animals: list[Normalised], own: TemplateSet, symmetric: bool
) -> Volume:
    """The mean of the images, each first divided by its mean in the brain."""
    total, count = np.zeros((2, *own.image.grid.shape), np.float32)
    for file, animal in zip(files, animals, strict=True):
        values = np.asarray(
            animal.deformation.resample(file.label if file.path else file.image, fill=np.nan).dataobj
        )
        known = np.isfinite(values)
        level = np.abs(values[known & own.mask.data]).mean() if (known & own.mask.data).any() else 0
        if not level:
            raise InputError(
                f"{file.label} shows nothing of the brain of {animal.image_path.name[1:]}. Coregister it "
                "first."
            )
        total += np.where(known, values / level, 0)
        count += known
    if symmetric:
        total, count = total + total[::-1], count + count[::-1]
    return Volume(total / count.clip(1), own.image.grid)
