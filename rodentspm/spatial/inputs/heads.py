"""Telling whole heads from extracted brains, and finding the brain and the header scale in them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import scaling
from rodentspm.images.header_scale import BrainSize, guess_species_and_scale
from rodentspm.images.reading import ImageFile
from rodentspm.images.species import SPECIES, Species
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.head import BrainCandidate, Outline, search_head
from rodentspm.spaces.template_set import TemplateSet, load_template_set
from rodentspm.spatial.inputs.scans import Scan, map_scans, read_scan
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.resume import cached_arrays

LEAST_SCORE, SURE_SCORE, _CLEARLY_BETTER = 0.22, 0.5, 0.12
_FAINT_SCORE = 0.32  # real heads score 0.37 to 0.62, and a scan of fruit 0.26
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
    return bundled_template(template.species.name)


def locate_brains(
    scans: Sequence[Scan], template: TemplateSet, given: float | None, *, tracer: bool = False
) -> tuple[list[Scan], float]:
    """The scans, each whole head with its brain's place in true mm, and their one header scale.

    With `tracer`, the brain must be found in every scan, however empty the background.
    """
    heads = [index for index, scan in enumerate(scans) if tracer or may_be_head(scan, template.brain_volume)]
    located, likely = list(scans), given
    if heads:
        priors = priors_for(template)
        outline, content = Outline(prepare_template(priors)), priors.content()

        def locate(scan: Scan) -> tuple[Scan, float]:
            scales = [given] if given else _scales_to_try(scan, priors, likely)
            found = cached_arrays(
                scan.work,
                "head",
                [scan.digest, content, priors.brain_volume, given],
                lambda: _sighted(scan, priors, outline, scales),
            )
            scan = _located(
                scan,
                priors,
                BrainCandidate(found["matrix"], float(found["border"]), float(found["likeness"])),
                outline,
                bool(scales),
            )
            if tracer and not scan.head:
                raise no_brain(scan, template.frame.label)
            return scan, float(found["scale"])

        # The first head's scale is tried first on the others.
        heads.sort(key=lambda index: scans[index].digest)
        located[heads[0]], likely = locate(scans[heads[0]])
        for index, (scan, _) in zip(
            heads[1:],
            map_scans(locate, [scans[index] for index in heads[1:]], "Finding the brain"),
            strict=True,
        ):
            located[index] = replace(scan, file=scans[index].file)
    scale = template.scale_of([scan.size for scan in located], given)
    in_mm = scaling(1 / scale)
    return [
        replace(s, head=replace(s.head, matrix=in_mm @ s.head.matrix)) if s.head else s for s in located
    ], scale


def guess_species(file: ImageFile, scale: float | None) -> Species:
    """The species of a whole head, by its brain's outline, or of an extracted brain, by its size."""
    scan = read_scan(file, file.stem, file.values())
    if all(may_be_head(scan, SPECIES[kind].brain_volume) for kind in SPECIES):
        return SPECIES[likeliest(scan, list(SPECIES), scale)[0]]
    species = guess_species_and_scale([scan.size], None, scale)[0]
    if species is None:
        raise InputError(
            f"The size of {file.label} fits neither a mouse nor a rat. Give --species and --scale."
        )
    return species


def likeliest(scan: Scan, kinds: list[str], scale: float | None) -> tuple[str, BrainCandidate, float]:
    found = (
        (kind, *_best_sighting(scan, _outline(kind), _scales_to_try(scan, bundled_template(kind), scale)))
        for kind in kinds
    )
    return max(found, key=lambda one: one[1].score)


@cache
def bundled_template(species: str) -> TemplateSet:
    return load_template_set(species)


@cache
def _outline(species: str) -> Outline:
    return Outline(prepare_template(bundled_template(species)))


def may_be_head(scan: Scan, brain_volume: tuple[float, float]) -> bool:
    """An empty background means an extracted brain, unless much is too large for one and dark inside."""
    if not scan.size.stripped:
        return True
    if any(
        scale != 20 for scale in replace(scan.size, brains=(min(scan.size.brains), 1.1)).scales(brain_volume)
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


def _best_sighting(scan: Scan, outline: Outline, scales: Sequence[float]) -> tuple[BrainCandidate, float]:
    volume, best = scan.file.volume(), (BrainCandidate(np.eye(4), -1.0, 0.0), 1.0)
    for scale in scales:
        sighting = search_head(volume, outline, scale)[0]
        zoom = np.cbrt(np.linalg.det(sighting.matrix)) / scale
        if sighting.score > best[0].score:
            best = sighting, scale
        if sighting.score > SURE_SCORE and abs(zoom - 1) < 0.08:
            break
    return best


def _sighted(scan: Scan, priors: TemplateSet, outline: Outline, scales: list[float]) -> dict[str, object]:
    sighting, scale = _best_sighting(scan, outline, scales)
    name = priors.species.name if priors.species else priors.frame.label
    for other in SPECIES.keys() - {name} if priors.species and sighting.score < SURE_SCORE else ():
        rival = _best_sighting(scan, _outline(other), _scales_to_try(scan, bundled_template(other))[:1])[0]
        if rival.score > max(sighting.score, LEAST_SCORE) + _CLEARLY_BETTER:
            raise InputError(
                f"The size of {scan.file.label} does not fit a {name}. It would fit a {other} (--species "
                f"{other})."
            )
    # The keys are those of the files in a work folder, which a later release resumes from.
    return {
        "matrix": sighting.matrix,
        "border": sighting.edge_contrast,
        "likeness": sighting.similarity,
        "scale": scale,
    }


def _located(
    scan: Scan, priors: TemplateSet, sighting: BrainCandidate, outline: Outline, searched: bool
) -> Scan:
    name = priors.species.name if priors.species else priors.frame.label
    if sighting.score < LEAST_SCORE:
        if scan.size.stripped or not searched:
            return scan  # its size will be refused, with the species that it would fit
        raise no_brain(scan, name)
    if sighting.score < _FAINT_SCORE:
        log.warning(
            "%s only faintly shows the outline of a %s's brain. Check that it is one, with 'rodentspm "
            "inspect --picture'.",
            scan.file.label,
            name,
        )
    volume = float(np.linalg.det(sighting.matrix)) * outline.size**3
    return replace(scan, size=BrainSize(scan.file.label, volume, _MEASURED, stripped=False), head=sighting)


def no_brain(scan: Scan, species: str) -> InputError:
    return InputError(
        f"No brain was found in {scan.file.label}: nothing in it has the outline of a {species}'s. Check "
        "that it shows at least half of one, and its voxel sizes; give --scale if they are scaled unusually. "
        "A tracer that does not fill the brain needs --mri, or a --template of its own."
    )
