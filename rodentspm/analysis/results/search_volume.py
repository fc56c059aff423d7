"""The small volume that `results` searches in: a sphere, a box, an atlas region or a mask."""

from collections.abc import Sequence

import numpy as np

from rodentspm.analysis.results.inference import Inference
from rodentspm.analysis.results.questions import SmallVolume
from rodentspm.images.naming import stem_of
from rodentspm.images.reading import ImageLike
from rodentspm.spaces.atlas import labels_and_tree
from rodentspm.spaces.everyday_names import everyday_meaning
from rodentspm.stats.inference import small_volume
from rodentspm.support.arguments import argument
from rodentspm.support.errors import InputError
from rodentspm.support.files import paths_among


def choose_small_volume(
    analysis: Inference,
    *,
    sphere: Sequence[float] | None,
    box: Sequence[float] | None,
    region: str | None,
    side: str | None,
    volume: ImageLike | None,
) -> SmallVolume | None:
    """Return the one small volume that is given, if any is."""
    given = [shape for shape in (sphere, box, region, volume) if shape is not None]
    if len(given) > 1 or (side is not None and region is None):
        raise InputError(
            f"A small volume is one of {argument('sphere')}, {argument('box')}, {argument('volume')}, and "
            f"{argument('region')} with its {argument('side')}."
        )
    if sphere is not None:
        centre, (radius,) = _centre_and_sizes(sphere, argument("sphere"), size_count=1)
        return within_sphere(analysis, centre, radius)
    if box is not None:
        return within_box(analysis, *_centre_and_sizes(box, argument("box"), size_count=3))
    if region is not None:
        return within_region(analysis, region, "both" if side is None else side)
    return None if volume is None else within_mask(analysis, volume)


def within_sphere(analysis: Inference, centre: np.ndarray, radius: float) -> SmallVolume:
    """Make a small volume of a sphere, in true mm."""
    words = f"a sphere of radius {radius:g} mm at {_joined(centre, ', ')}"
    name = f"sphere-{radius:g}mm-at-{_joined(centre, ',')}"
    return SmallVolume(small_volume.sphere(analysis.model, centre, radius), words, name)


def within_box(analysis: Inference, centre: np.ndarray, sizes: np.ndarray) -> SmallVolume:
    """Make a small volume of a box, in true mm."""
    words = f"a box of {_joined(sizes, ' x ')} mm at {_joined(centre, ', ')}"
    name = f"box-{_joined(sizes, 'x')}mm-at-{_joined(centre, ',')}"
    return SmallVolume(small_volume.box(analysis.model, centre, sizes), words, name)


def within_region(analysis: Inference, region: str, side: str) -> SmallVolume:
    """Make a small volume of an atlas region, on one `side` or on "both"."""
    volume = analysis.region(region, side)
    assert analysis.atlas
    _, tree = labels_and_tree(analysis.atlas)
    meaning = None if tree.matching(region) else everyday_meaning(tree, region)
    meant = f", taken to mean {' + '.join(part.acronym for part in meaning.parts)}" if meaning else ""
    if side == "both":
        return SmallVolume(volume, f"{region}{meant}, both sides", region)
    return SmallVolume(volume, f"{region}{meant}, {side} side", f"{side} {region}")


def within_mask(analysis: Inference, image: ImageLike) -> SmallVolume:
    """Make a small volume of where an image is above 0."""
    volume = small_volume.from_mask(analysis.model, analysis.mask_image(image))
    paths = paths_among([image])
    return SmallVolume(volume, paths[0].name, stem_of(paths[0])) if paths else SmallVolume(volume, "", "mask")


def _centre_and_sizes(given: Sequence[float], name: str, size_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Split the numbers of the argument `name` into a centre (3,) and its sizes, in true mm."""
    numbers = np.array(given, float).ravel()
    if numbers.size != 3 + size_count or not np.isfinite(numbers).all() or numbers[3:].min() <= 0:
        sizes = "a radius" if size_count == 1 else "three sides"
        raise InputError(f"{name} takes x, y and z, then {sizes} above 0, in true mm.")
    return numbers[:3], numbers[3:]


def _joined(numbers: np.ndarray, separator: str) -> str:
    return separator.join(f"{number:g}" for number in numbers)
