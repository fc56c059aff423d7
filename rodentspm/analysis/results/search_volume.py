"""The small volume that `results` searches in: a sphere, a box, an atlas region or a mask."""

from collections.abc import Sequence

import numpy as np

from rodentspm.analysis.results.inference import Inference
from rodentspm.images.reading import ImageLike
from rodentspm.stats.inference import small_volume
from rodentspm.stats.inference.small_volume import SearchVolume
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
) -> tuple[SearchVolume | None, str]:
    """Return the one small volume that is given, if any is, and that volume in words."""
    given = [shape for shape in (sphere, box, region, volume) if shape is not None]
    if len(given) > 1 or (side is not None and region is None):
        raise InputError(
            f"A small volume is one of {argument('sphere')}, {argument('box')}, {argument('volume')}, and "
            f"{argument('region')} with its {argument('side')}."
        )
    model = analysis.model
    if sphere is not None:
        centre, (radius,) = _centre_and_sizes(sphere, argument("sphere"), size_count=1)
        words = f"a sphere of radius {radius:g} mm at {_joined(centre, ', ')}"
        return small_volume.sphere(model, centre, radius), words
    if box is not None:
        centre, sizes = _centre_and_sizes(box, argument("box"), size_count=3)
        words = f"a box of {_joined(sizes, ' x ')} mm at {_joined(centre, ', ')}"
        return small_volume.box(model, centre, sizes), words
    if region is not None:
        side = "both" if side is None else side
        sides = "both sides" if side == "both" else f"{side} side"
        return analysis.region(region, side), f"{region}, {sides}"
    if volume is not None:
        paths = paths_among([volume])
        return small_volume.from_mask(model, analysis.mask_image(volume)), paths[0].name if paths else ""
    return None, ""


def _centre_and_sizes(given: Sequence[float], name: str, size_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Split the numbers of the argument `name` into a centre (3,) and its sizes, in true mm."""
    numbers = np.array(given, float).ravel()
    if numbers.size != 3 + size_count or not np.isfinite(numbers).all() or numbers[3:].min() <= 0:
        sizes = "a radius" if size_count == 1 else "three sides"
        raise InputError(f"{name} takes x, y and z, then {sizes} above 0, in true mm.")
    return numbers[:3], numbers[3:]


def _joined(numbers: np.ndarray, separator: str) -> str:
    return separator.join(f"{number:g}" for number in numbers)
