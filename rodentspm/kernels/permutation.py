"""Statistic maps under many relabellings, and their clusters, peaks and TFCE.

A map is the N voxels of a mask. `places` (N,) are their flat indices in a padded grid, `numbers` gives each
place's voxel or -1, and `offsets` lead from a place to its neighbours.
"""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial

_TILE = 512  # voxels: all scans' values at so many stay in the cache


@parallel
def statistics(
    residuals: np.ndarray,
    totals: np.ndarray,
    bases: np.ndarray,
    tested: int,
    signed: bool,
    df: int,
    offset: float,
) -> np.ndarray:
    """t (if `signed`) or F maps (B, N) from `residuals` (scans, N) and their sums of squares, `totals`.

    `bases` (B, K, scans) are orthonormal, the first `tested` rows for the effect. `offset` times the map's
    largest variance is added to every voxel's.
    """
    count, rank, scans = bases.shape
    size = residuals.shape[1]
    effects, variances = np.empty((count, size), np.float32), np.empty((count, size), np.float32)
    for tile in prange((size + _TILE - 1) // _TILE):
        start = tile * _TILE
        width = min(_TILE, size - start)
        part, effect, left = np.empty(width), np.empty(width), np.empty(width)
        for which in range(count):
            for voxel in range(width):
                effect[voxel], left[voxel] = 0.0, totals[start + voxel]
            for row in range(rank):
                part[:] = 0.0
                for scan in range(scans):
                    weight, values = bases[which, row, scan], residuals[scan, start : start + width]
                    for voxel in range(width):
                        part[voxel] += weight * values[voxel]
                for voxel in range(width):
                    left[voxel] -= part[voxel] * part[voxel]
                if row < tested:
                    for voxel in range(width):
                        effect[voxel] += part[voxel] if signed else part[voxel] * part[voxel] / tested
            for voxel in range(width):
                effects[which, start + voxel] = effect[voxel]
                variances[which, start + voxel] = max(left[voxel], 0.0) / df
    for which in prange(count):
        own, variance = effects[which], variances[which]
        floor = np.float32(max(offset * _largest(variance), 1e-30))
        for voxel in range(size):
            own[voxel] /= np.sqrt(variance[voxel] + floor) if signed else variance[voxel] + floor
    return effects


@serial
def _largest(values: np.ndarray) -> float:
    largest = values[0]
    for value in values:
        largest = value if value > largest else largest
    return largest


@parallel
def clusters(
    maps: np.ndarray, height: float, places: np.ndarray, numbers: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each map (B, N), what exceeds `height`: rows of cluster sizes, cluster masses and peak heights.

    Returns them (B, 3, M) and how many each row holds (B, 3). Mass is the summed excess over `height`.
    """
    count, size = maps.shape
    above = np.zeros(count, np.int64)
    for which in prange(count):
        total = 0
        for value in maps[which]:
            total += value > height
        above[which] = total
    found, lengths = np.empty((count, 3, above.max())), np.zeros((count, 3), np.int64)
    for which in prange(count):
        values, seen, stack = maps[which], np.zeros(size, np.bool_), np.empty(above[which], np.int32)
        joined, peaks = 0, 0
        for seed in range(size):
            if values[seed] > height and not seen[seed]:
                seen[seed], stack[0], depth, voxels, mass = True, seed, 1, 0, 0.0
                while depth:
                    depth -= 1
                    voxel, highest = stack[depth], True
                    voxels += 1
                    mass += values[voxel] - height
                    for step in offsets:
                        other = numbers[places[voxel] + step]
                        if other >= 0 and values[other] > height:
                            highest &= values[other] <= values[voxel]
                            if not seen[other]:
                                seen[other], stack[depth] = True, other
                                depth += 1
                    if highest:
                        found[which, 2, peaks] = values[voxel]
                        peaks += 1
                found[which, 0, joined], found[which, 1, joined] = voxels, mass
                joined += 1
        lengths[which, 0], lengths[which, 1], lengths[which, 2] = joined, joined, peaks
    return found, lengths


@parallel
def enhance(
    maps: np.ndarray, order: np.ndarray, places: np.ndarray, numbers: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """TFCE (B, N): the exact integral, from 0 to each voxel's height h, of its cluster's extent^0.5 h^2.

    `order` (B, N) lists each map's voxels from the highest down.
    """
    count, size = maps.shape
    enhanced = np.zeros((count, size), np.float32)
    for which in prange(count):
        _enhance(maps[which], order[which], places, numbers.size, offsets, enhanced[which])
    return enhanced


@serial
def _enhance(
    values: np.ndarray, order: np.ndarray, places: np.ndarray, room: int, offsets: np.ndarray, out: np.ndarray
) -> None:
    # Each voxel in turn joins the clusters that it touches, and becomes their parent in a tree.
    size = values.size
    ranks, parents = np.full(room, -1, np.int32), np.full(size, -1, np.int32)
    roots, extents, newest = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    totals, reached = np.empty(size), 0
    while reached < size and values[order[reached]] > 0:
        place, root = places[order[reached]], reached
        roots[root], extents[root] = root, 1
        for step in offsets:
            other = ranks[place + step]
            if other >= 0 and roots[other] != root:
                while roots[other] != other:
                    roots[other] = roots[roots[other]]
                    other = roots[other]
                if other != root:
                    parents[newest[other]] = reached
                    if extents[other] >= extents[root]:
                        root, other = other, root
                    roots[other] = root
                    extents[root] += extents[other]
        ranks[place], newest[root], totals[reached] = reached, reached, np.sqrt(extents[root])
        reached += 1
    for rank in range(reached - 1, -1, -1):
        parent, top = parents[rank], np.float64(values[order[rank]])
        bottom = np.float64(values[order[parent]]) if parent >= 0 else 0.0
        totals[rank] = totals[rank] * (top**3 - bottom**3) / 3 + (totals[parent] if parent >= 0 else 0.0)
        out[order[rank]] = totals[rank]
