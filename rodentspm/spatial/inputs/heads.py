"""Telling whole heads from extracted brains, and finding the brain and the header scale in a head."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from rodentspm.images.animals import find_bodies
from rodentspm.images.foreground import find_foreground
from rodentspm.images.grid import scaling
from rodentspm.images.header_scale import BrainSize, guess_species_and_scale
from rodentspm.images.reading import ImageFile, open_image
from rodentspm.images.species import SPECIES, Species
from rodentspm.images.writing import make_image
from rodentspm.registration.brain_registration import prepare_template
from rodentspm.registration.head import FAINT_SCORE, BrainCandidate, Outline, search_head
from rodentspm.spaces.template_set import TemplateSet, bundled_template
from rodentspm.spatial.inputs.lesions import with_found_lesions
from rodentspm.spatial.inputs.scans import Scan, map_scans, read_scan
from rodentspm.spatial.inputs.several_animals import several_animals_error, tissue_beside_head
from rodentspm.support.arguments import argument, arguments
from rodentspm.support.errors import InputError
from rodentspm.support.notices import log
from rodentspm.support.resume import cached_arrays

# More limits on `BrainCandidate.score`.
LEAST_SCORE = 0.22  # below this, no brain was found
_DOUBTFUL_SIZE_SCORE = 0.36  # below this, a smaller brain is sought too
SURE_SCORE = 0.5  # above this, no other species is tried, which saves a search
_CLEARLY_BETTER = 0.12  # the lead at which another species is believed over the one that the user gave
# A sure candidate ends the search over header scales if its length is within this share of the expected.
_SIZE_TOLERANCE = 0.08
_SECOND_BRAIN = 0.75  # of the first brain's score: another animal scores about as well, a muscle far less
_PUP_ZOOMS = (0.8, 0.64)  # of an adult's length: a search reaches about an eighth to either side of each

# In brain volumes.
_HEAD_SIZES = (0.3, 60.0)  # the foreground of a head: from a dim slab to most of a body
_OUTLINE_SIZES = (1.05, 1.25)  # the outline that is found, which runs through the skull
_LARGEST_EXTRACTED = 1.1  # up to this size, an image with an empty background is surely an extracted brain

# A head with x10 headers can have the volume of a brain with x20 headers, so this fit proves nothing.
_AMBIGUOUS_SCALE = 20

# For telling a head with an empty background from an extracted brain, by its dark skull and airways.
_SAMPLED_VOXELS = 3e5  # a larger scan is thinned towards this many voxels, for speed
_BRIGHT_LEVEL = 0.4  # of the tissue's level: a voxel under this is dark
_RIM_PERCENTILE = 5  # of the bright voxels' depths: a dark voxel that is no deeper is only a blurred rim
_LEAST_DARK_SHARE = 0.05  # of the voxels inside: lower takes brains for heads, and higher misses heads


class ScaledCandidate(NamedTuple):
    """The likeliest place of a brain in a head, and the header scale at which it was found."""

    candidate: BrainCandidate
    scale: float


class SpeciesCandidate(NamedTuple):
    """The species whose brain fits a head best, with that brain's place and the header scale."""

    species: str
    candidate: BrainCandidate
    scale: float


@cache
def _species_outline(species: str) -> Outline:
    """Prepare the outline of a species' bundled brain, once for each process."""
    return Outline(prepare_template(bundled_template(species)))


def priors_for(template: TemplateSet) -> TemplateSet:
    """Choose the set whose tissue maps segment the scans that go to `template`.

    That is the lab's template on its route, or else the template itself, or else the species' bundled set:
    the first of these that has tissue maps.
    """
    if template.target.tissues:
        return template.target
    if template.tissues:
        return template
    if template.species is None:
        raise InputError(
            f"{template.frame.label} is of no known species, so it has no tissue maps. Give "
            f"{argument('species')}."
        )
    return bundled_template(template.species.name)


def locate_brains(
    scans: Sequence[Scan], template: TemplateSet, given_scale: float | None, *, tracer: bool = False
) -> tuple[list[Scan], float]:
    """Find the brain in each scan that shows a whole head, and the header scale that all the scans share.

    Returns the scans and the scale, which is `given_scale` unless that is None. Each whole head gets a `head`
    whose matrix leads from the template to the scan in true mm. With `tracer`, the brain must be found in
    every scan, however empty the background.
    """
    located = list(scans)
    for scan in scans:
        _require_one_animal(scan, template)
    head_indices = [
        index for index, scan in enumerate(scans) if tracer or may_be_head(scan, template.brain_volume)
    ]
    if head_indices:
        search = _BrainSearch(template, given_scale, must_find=tracer)
        # The first head's scale is tried first on the others. The order of the list must not decide which.
        first, *others = sorted(head_indices, key=lambda index: scans[index].digest)
        located[first], first_scale = search.locate(scans[first], preferred_scale=given_scale)
        locate = partial(search.locate, preferred_scale=first_scale)
        results = list(map_scans(locate, [scans[index] for index in others], "Finding the brain"))
        for index, (scan, _) in zip(others, results, strict=True):
            located[index] = replace(scan, file=scans[index].file)  # another process returns a copy
    scale = template.scale_of([scan.size for scan in located], given_scale)
    located = [_with_head_in_mm(scan, scale) for scan in located]
    if template.species and not tracer:
        located = with_found_lesions(located, scale, template.species.name)
    return located, scale


def _require_one_animal(scan: Scan, template: TemplateSet) -> None:
    """Refuse a scan in which two or more separate bodies each hold a brain."""
    if scan.size.bodies < 2 or scan.is_section_stack:
        return
    volume = scan.file.volume()
    count = 0
    for box in find_bodies(volume.data, scan.file.label):
        part = volume.cropped(*box)
        body = read_scan(open_image(make_image(part.data, part.grid)), scan.name, part.data)
        if may_be_head(body, template.brain_volume):
            priors = priors_for(template)
            best = _best_candidate(body, Outline(prepare_template(priors)), _scales_to_try(body, priors))
            count += best.candidate.score > FAINT_SCORE
        else:  # only whole brains count, since two hemispheres that were parted are one animal's
            whole = replace(body.size, brains=(1.0, body.size.brains[1]))
            count += any(scale in (1, 10) for scale in whole.scales(template.brain_volume))
    if count > 1:
        raise several_animals_error(scan)


def _with_head_in_mm(scan: Scan, scale: float) -> Scan:
    """Convert the place of a head's brain from header units to true mm."""
    if not scan.head:
        return scan
    return replace(scan, head=replace(scan.head, matrix=scaling(1 / scale) @ scan.head.matrix))


class _BrainSearch:
    """The search for one template's brain in any number of heads.

    With `must_find`, a scan in which no brain is found is refused, and never taken as an extracted brain.
    """

    def __init__(self, template: TemplateSet, given_scale: float | None, *, must_find: bool) -> None:
        self._template_label = template.frame.label
        self._given_scale = given_scale
        self._must_find = must_find
        self._priors = priors_for(template)
        self._outline = Outline(prepare_template(self._priors))
        species = self._priors.species
        self._expects_pup = bool(species and species.brain_volume[0] < SPECIES[species.name].brain_volume[0])
        # For an age at which the brain is smaller than the template's, the outline starts smaller too.
        expected_size = np.cbrt(np.sqrt(np.prod(self._priors.brain_volume)))
        self._zoom = min(float(expected_size / self._outline.size), 1.0) if self._expects_pup else 1.0
        self._priors_digest = self._priors.content()
        self._expected = self._priors.species.name if self._priors.species else self._priors.frame.label

    def locate(self, scan: Scan, preferred_scale: float | None) -> tuple[Scan, float]:
        """Return the scan with its brain's place in header units, and the header scale that fitted best."""
        if self._given_scale:
            scales = [self._given_scale]
        else:
            scales = _scales_to_try(scan, self._priors, preferred_scale)
        candidate, scale = self._cached_search(scan, scales)
        if candidate.score >= LEAST_SCORE:
            return self._with_head(scan, candidate), scale
        if scales and not scan.size.stripped:
            raise no_brain_error(scan, self._expected)
        if self._must_find and not scan.head:
            raise no_brain_error(scan, self._template_label)
        # If the scan's size is wrong, that is refused later, with the species that it would fit.
        return scan, scale

    def _cached_search(self, scan: Scan, scales: list[float]) -> ScaledCandidate:
        """Search a scan at these header scales, unless its work folder holds the result."""

        def search() -> dict[str, object]:
            candidate, scale = _best_candidate(scan, self._outline, scales, self._zoom)
            if self._priors.species and candidate.score < _DOUBTFUL_SIZE_SCORE:
                candidate, scale = self._smaller_brain(scan, scales, candidate.score) or (candidate, scale)
            if self._priors.species and candidate.score < SURE_SCORE:
                _refuse_other_species(scan, self._expected, candidate.score)
            self._refuse_second_brain(scan, candidate, scale)
            # The keys are those of the files in a work folder, which a later release resumes from.
            return {
                "matrix": candidate.matrix,
                "border": candidate.edge_contrast,
                "likeness": candidate.similarity,
                "scale": scale,
            }

        key = [scan.digest, self._priors_digest, self._priors.brain_volume, self._given_scale]
        arrays = cached_arrays(scan.work, "head", key, search)
        candidate = BrainCandidate(arrays["matrix"], float(arrays["border"]), float(arrays["likeness"]))
        return ScaledCandidate(candidate, float(arrays["scale"]))

    def _smaller_brain(self, scan: Scan, scales: list[float], score: float) -> ScaledCandidate | None:
        """Find a pup's brain that scores clearly more than the `score` of the expected size, if there is one.

        It is refused unless an age or a scale was given. With those, the check of its size has the last word.
        """
        scales = scales[:1] or [self._given_scale or 1.0]
        tries = (_best_candidate(scan, self._outline, scales, zoom) for zoom in _PUP_ZOOMS)
        candidate, scale = max(tries, key=lambda found: found.candidate.score)
        if candidate.score < max(score + _CLEARLY_BETTER, FAINT_SCORE):
            return None
        if self._expects_pup or self._given_scale:
            return ScaledCandidate(candidate, scale)
        volume = float(np.linalg.det(candidate.matrix)) * (self._outline.size / scale) ** 3
        raise InputError(
            f"The brain in {scan.file.label} is too small for an adult {self._expected}'s: about "
            f"{volume:.0f} mm3. For a pup, give {argument('age', 'DAYS')}. If the voxel sizes are scaled, "
            f"give {argument('scale')}."
        )

    def _refuse_second_brain(self, scan: Scan, candidate: BrainCandidate, scale: float) -> None:
        """Refuse a head that another touches, so that no gap parts them."""
        if candidate.score < FAINT_SCORE:
            return
        rest = tissue_beside_head(scan, self._outline.from_template @ np.linalg.inv(candidate.matrix))
        if rest and search_head(rest, self._outline, self._zoom * scale)[0].score > max(
            FAINT_SCORE, _SECOND_BRAIN * candidate.score
        ):
            raise several_animals_error(scan)

    def _with_head(self, scan: Scan, candidate: BrainCandidate) -> Scan:
        """Mark a scan as a whole head, whose size is that of the brain `candidate`."""
        if candidate.score < FAINT_SCORE:
            log.warning(
                "%s only faintly shows the outline of a %s's brain. Check that it is one, with 'rodentspm "
                "inspect --picture'.",
                scan.file.label,
                self._expected,
            )
        brain_volume = float(np.linalg.det(candidate.matrix)) * self._outline.size**3
        size = BrainSize(scan.file.label, brain_volume, _OUTLINE_SIZES, stripped=False)
        return replace(scan, size=size, head=candidate)


def _refuse_other_species(scan: Scan, species: str, score: float) -> None:
    """Refuse a head in which another species' brain scores clearly more than the `score` of `species`."""
    for other_species in SPECIES.keys() - {species}:
        likeliest_scale = _scales_to_try(scan, bundled_template(other_species))[:1]
        rival = _best_candidate(scan, _species_outline(other_species), likeliest_scale).candidate
        if rival.score > max(score, LEAST_SCORE) + _CLEARLY_BETTER:
            raise InputError(
                f"The size of {scan.file.label} does not fit a {species}. It would fit a {other_species} "
                f"({argument('species', other_species)})."
            )


def guess_species(file: ImageFile, scale: float | None) -> Species:
    """Tell the species of a whole head by its brain's outline, or of an extracted brain by its size."""
    scan = read_scan(file, file.stem, file.values())
    if all(may_be_head(scan, species.brain_volume) for species in SPECIES.values()):
        return SPECIES[likeliest_species(scan, list(SPECIES), scale).species]
    species, _ = guess_species_and_scale([scan.size], None, scale)
    if species is None:
        raise InputError(
            f"The size of {file.label} fits neither a mouse nor a rat. Give {arguments('species', 'scale')}."
        )
    return species


def likeliest_species(scan: Scan, species_names: list[str], scale: float | None) -> SpeciesCandidate:
    """Search a head for the brain of each species, and return the best fit. `scale` is tried first."""
    fits = []
    for species in species_names:
        scales = _scales_to_try(scan, bundled_template(species), scale)
        best = _best_candidate(scan, _species_outline(species), scales)
        fits.append(SpeciesCandidate(species, best.candidate, best.scale))
    return max(fits, key=lambda fit: fit.candidate.score)


def may_be_head(scan: Scan, brain_volume: tuple[float, float]) -> bool:
    """Tell whether a scan may show a whole head, for a brain in the range `brain_volume` (mm3).

    An empty background means an extracted brain, unless the foreground is both too large for a brain and
    dark in much of its inside.
    """
    if not scan.size.stripped:
        return True
    size_as_brain = replace(scan.size, brains=(min(scan.size.brains), _LARGEST_EXTRACTED))
    if any(scale != _AMBIGUOUS_SCALE for scale in size_as_brain.scales(brain_volume)):
        return False
    return _is_dark_inside(scan.file)


def _is_dark_inside(file: ImageFile) -> bool:
    """Tell whether an image with an empty background has as many dark voxels below its rim as a head has."""
    from scipy import ndimage

    values = np.nan_to_num(file.values())
    foreground = find_foreground(values, file.label)
    step = max(1, int(np.cbrt(values.size / _SAMPLED_VOXELS)))
    values = values[::step, ::step, ::step]
    depth = ndimage.distance_transform_cdt(~foreground.removed(values), "taxicab")
    bright = np.abs(values - foreground.background) > _BRIGHT_LEVEL * foreground.level
    below_rim = depth > np.percentile(depth[bright], _RIM_PERCENTILE) + 1
    return bool(np.count_nonzero(~bright & below_rim) > _LEAST_DARK_SHARE * np.count_nonzero(depth))


def _scales_to_try(scan: Scan, priors: TemplateSet, preferred: float | None = None) -> list[float]:
    """List the header scales at which a scan has the size of a head, with `preferred` first if it fits."""
    scales = replace(scan.size, brains=_HEAD_SIZES).scales(priors.brain_volume)
    return sorted(scales, key=lambda scale: scale != preferred)


def _best_candidate(
    scan: Scan, outline: Outline, scales: Sequence[float], zoom: float = 1.0
) -> ScaledCandidate:
    """Search a scan for a brain's outline at each header scale in turn, until a fit leaves no doubt.

    The outline starts at `zoom` times its size. With no scales to try, the candidate has a score below any
    limit.
    """
    volume, _ = scan.fill_lesion(scan.file.volume())
    best = ScaledCandidate(BrainCandidate(np.eye(4), -1.0, 0.0), 1.0)
    for scale in scales:
        candidate = search_head(volume, outline, zoom * scale)[0]
        if candidate.score > best.candidate.score:
            best = ScaledCandidate(candidate, scale)
        relative_length = np.cbrt(np.linalg.det(candidate.matrix)) / (zoom * scale)
        if candidate.score > SURE_SCORE and abs(relative_length - 1) < _SIZE_TOLERANCE:
            break
    return best


def no_brain_error(scan: Scan, species: str) -> InputError:
    """Make the error for a scan in which nothing has the outline of this species' brain."""
    return InputError(
        f"No brain was found in {scan.file.label}: nothing in it has the outline of a {species}'s. Check "
        f"that it shows at least half of one, and its voxel sizes; give {argument('scale')} if they are "
        f"scaled unusually, or {argument('age')} for a pup's small brain. A tracer that does not fill the "
        f"brain needs {argument('mri')}, or a {argument('template')} of its own."
    )
