"""Telling whole heads from extracted brains, and finding the brain and the header scale in them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import scaling
from rodentspm.images.header_scale import Size, guess_species_and_scale, infer_scale
from rodentspm.images.reading import ImageFile, ImageLike, open_image
from rodentspm.images.resampling import resample, sample_at
from rodentspm.images.species import SPECIES, Species, find_species
from rodentspm.images.volume import Volume
from rodentspm.registration.head import Outline, Sighting, search_head
from rodentspm.registration.registrar import prepare_template
from rodentspm.segmentation.segmenter import Segmenter
from rodentspm.spaces.set_folder import load_set_folder
from rodentspm.spaces.template_set import TemplateSet, choose_template, load_template_set
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.workflows.scans import Scan, survey

_LEAST_SCORE, _SURE_SCORE, _CLEARLY_BETTER = 0.22, 0.5, 0.12
_HEAD_SIZES = (0.3, 60.0)  # in brain volumes: from a dim slab to most of a body
_MEASURED = (0.95, 1.25)  # in brain volumes: the outline that is found runs through the skull


def priors_for(template: TemplateSet) -> TemplateSet:
    """The set whose tissue maps segment the scans of a template: its own, or its species'."""
    if template.target.tissues:
        return template.target
    if template.tissues:
        return template
    if template.species is None:
        raise InputError(
            f"{template.frame.label} is of no known species, so it has no tissue maps. Give --species."
        )
    return _bundled(template.species.name)


def locate_brains(
    scans: Sequence[Scan], template: TemplateSet, given: float | None, *, tracer: bool = False
) -> tuple[list[Scan], float]:
    """The scans, each whole head with its brain's place in true mm, and their one header scale.

    With `tracer`, the brain must be found in every scan, however empty the background.
    """
    located, outline, likely = [], None, given
    for scan in scans:
        if tracer or _may_be_head(scan, template):
            priors = priors_for(template)
            outline = outline or Outline(prepare_template(priors))
            scales = [given] if given else _scales_to_try(scan, priors)
            scan, likely = _located(scan, priors, outline, sorted(scales, key=lambda scale: scale != likely))
        if tracer and not scan.head:
            raise _no_brain(scan, template.frame.label)
        located.append(scan)
    scale = template.scale_of([scan.size for scan in located], given)
    in_mm = scaling(1 / scale)
    return [
        replace(s, head=replace(s.head, matrix=in_mm @ s.head.matrix)) if s.head else s for s in located
    ], scale


def open_template(species: str | None, template: ImageLike | None, scale: float | None) -> TemplateSet:
    """What to normalise to.

    `template` is an image, which is stripped if it shows a head, or a set's folder.
    """
    if isinstance(template, str | os.PathLike) and os.path.isdir(template):  # noqa: PTH112
        choice = load_set_folder(Path(template))
        if species and choice.species and find_species(species) is not choice.species:
            raise InputError(
                f"The template set {template} is of a {choice.species.name}, not of a {species}."
            )
    else:
        head = None if template is None else _as_head(template, species, scale)
        choice = head or choose_template(species, template, scale)
    if choice.caution:
        log.warning("%s", choice.caution)
    return choice


def open_tracer_template(image: ImageLike, species: str | None, scale: float | None) -> TemplateSet:
    """A template of a tracer, with the head left on. Its mask is the brain's outline, where that shows."""
    file = open_image(image)
    values, kinds = file.values(), [find_species(species).name] if species else list(SPECIES)
    foreground = find_foreground(values, file.label)
    kind, sighting, own_scale = _likeliest(survey(file, file.stem, values), kinds, scale)
    if sighting.score >= _SURE_SCORE and not foreground.stripped:
        mask = sample_at(_bundled(kind).mask, file.grid.positions(np.linalg.inv(sighting.matrix)), "nearest")
    else:
        mask, own_scale = (
            foreground.mask,
            infer_scale(file, values, SPECIES[kind] if species else None, scale)[1],
        )
        if not foreground.stripped:
            log.warning(
                "No brain's outline shows in %s, so all its signal is analysed. --mask sets a region.",
                file.label,
            )
    grid = file.grid.scaled(1 / own_scale)
    return TemplateSet(
        file.frame(values, own_scale), Volume(values, grid), Volume(mask, grid), SPECIES[kind], own_grid=True
    )


def guess_species(file: ImageFile, scale: float | None) -> Species:
    """The species of a whole head, by its brain's outline, or of an extracted brain, by its size."""
    scan = survey(file, file.stem, file.values())
    if all(_may_be_head(scan, _bundled(kind)) for kind in SPECIES):
        return SPECIES[_likeliest(scan, list(SPECIES), scale)[0]]
    species = guess_species_and_scale([scan.size], None, scale)[0]
    if species is None:
        raise InputError(
            f"The size of {file.label} fits neither a mouse nor a rat. Give --species and --scale."
        )
    return species


def extracted_if_needed(images: Sequence[tuple[ImageFile, float]], species: Species | None) -> list[Volume]:
    """Images, each with its header scale, in true mm.

    If some are extracted brains, the heads are extracted too.
    """
    volumes = [file.volume(scale) for file, scale in images]
    stripped = [
        find_foreground(volume.data, file.label).stripped
        for volume, (file, _) in zip(volumes, images, strict=True)
    ]
    for index, (file, scale) in enumerate(images):
        if (
            any(stripped)
            and not stripped[index]
            and (brain := _as_head(file, species.name if species else None, scale))
        ):
            volumes[index] = brain.image
    return volumes


def _likeliest(scan: Scan, kinds: list[str], scale: float | None) -> tuple[str, Sighting, float]:
    found = (
        (kind, *_best_sighting(scan, _outline(kind), _scales_to_try(scan, _bundled(kind), scale)))
        for kind in kinds
    )
    return max(found, key=lambda one: one[1].score)


def _as_head(image: ImageLike | ImageFile, species: str | None, scale: float | None) -> TemplateSet | None:
    file = open_image(image)
    values = file.values()
    scan, kinds = survey(file, file.stem, values), [find_species(species).name] if species else list(SPECIES)
    if not all(_may_be_head(scan, _bundled(kind)) for kind in kinds):
        return None
    kind, sighting, own_scale = _likeliest(scan, kinds, scale)
    if sighting.score < _LEAST_SCORE:
        if scan.size.stripped:
            return None
        raise _no_brain(scan, kind)
    log.info("%s shows a whole head, so its brain is extracted.", file.label)
    volume, pose = file.volume(own_scale), scaling(1 / own_scale) @ sighting.matrix
    found = Segmenter(_bundled(kind)).segment([volume], file.label, stripped=False, pose=pose)
    brain = resample(found.extracted(), volume.grid, "nearest")
    return TemplateSet(file.frame(values, own_scale), brain, found.brain_mask(), SPECIES[kind], own_grid=True)


@cache
def _bundled(species: str) -> TemplateSet:
    return load_template_set(species)


@cache
def _outline(species: str) -> Outline:
    return Outline(prepare_template(_bundled(species)))


def _may_be_head(scan: Scan, template: TemplateSet) -> bool:
    """An empty background means an extracted brain, unless much is too large for one and dark inside."""
    if not scan.size.stripped:
        return True
    if any(
        scale != 20
        for scale in replace(scan.size, brains=(min(scan.size.brains), 1.1)).scales(template.brain_volume)
    ):
        return False
    from scipy import ndimage

    values = np.nan_to_num(scan.file.values())
    step = max(1, int(np.cbrt(values.size / 3e5)))
    foreground, values = find_foreground(values, scan.file.label), values[::step, ::step, ::step]
    depth = ndimage.distance_transform_cdt(~foreground.removed(values), "taxicab")
    bright = np.abs(values - foreground.background) > 0.4 * foreground.level
    return bool(
        np.count_nonzero(~bright & (depth > np.percentile(depth[bright], 5) + 1))
        > 0.05 * np.count_nonzero(depth)
    )


def _scales_to_try(scan: Scan, priors: TemplateSet, preferred: float | None = None) -> list[float]:
    scales = replace(scan.size, brains=_HEAD_SIZES).scales(priors.brain_volume)
    return sorted(scales, key=lambda scale: scale != preferred)


def _best_sighting(scan: Scan, outline: Outline, scales: Sequence[float]) -> tuple[Sighting, float]:
    volume, best = scan.file.volume(), (Sighting(np.eye(4), -1.0, 0.0), 1.0)
    for scale in scales:
        sighting = search_head(volume, outline, scale)[0]
        zoom = np.cbrt(np.linalg.det(sighting.matrix)) / scale
        if sighting.score > best[0].score:
            best = sighting, scale
        if sighting.score > _SURE_SCORE and abs(zoom - 1) < 0.08:
            break
    return best


def _located(scan: Scan, priors: TemplateSet, outline: Outline, scales: list[float]) -> tuple[Scan, float]:
    sighting, scale = _best_sighting(scan, outline, scales)
    name = priors.species.name if priors.species else priors.frame.label
    for other in SPECIES.keys() - {name} if priors.species and sighting.score < _SURE_SCORE else ():
        rival = _best_sighting(scan, _outline(other), _scales_to_try(scan, _bundled(other))[:1])[0]
        if rival.score > max(sighting.score, _LEAST_SCORE) + _CLEARLY_BETTER:
            raise InputError(
                f"The size of {scan.file.label} does not fit a {name}. It would fit a {other} (--species "
                f"{other})."
            )
    if sighting.score < _LEAST_SCORE:
        if scan.size.stripped or not scales:
            return scan, scale  # its size will be refused, with the species that it would fit
        raise _no_brain(scan, name)
    volume = float(np.linalg.det(sighting.matrix)) * outline.size**3
    return replace(scan, size=Size(scan.file.label, volume, _MEASURED, stripped=False), head=sighting), scale


def _no_brain(scan: Scan, species: str) -> InputError:
    return InputError(
        f"No brain was found in {scan.file.label}: nothing in it has the outline of a {species}'s. Check "
        "that it shows at least half of one, and its voxel sizes; give --scale if they are scaled unusually. "
        "A tracer that does not fill the brain needs --mri, or a --template of its own."
    )
