"""Statistic maps under many relabellings, and their clusters, peaks and TFCE.

A map holds the N voxels of a mask, and B maps are handled at once. Three arrays say which voxels touch:

- `flat_indices` (N,) is each voxel's flat index in a padded grid;
- `voxel_numbers` gives the voxel at each flat index of that grid, or -1 outside the mask;
- `neighbour_offsets` are added to a flat index to reach its neighbours.
"""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel, serial

_TILE = 512  # voxels: all scans' values at so many stay in the cache
_EXACT_FIT = 1e-12  # of a voxel's sum of squares: less is the rounding of residuals in single precision
_LEAST_VARIANCE = 1e-30  # keeps a map of constant voxels from dividing by 0


@parallel
def statistics(
    residuals: np.ndarray,
    totals: np.ndarray,
    bases: np.ndarray,
    tested: int,
    signed: bool,
    df: int,
    variance_offset: float,
) -> np.ndarray:
    """Compute t maps (if `signed`) or F maps (B, N) from `residuals` (scans, N).

    `totals` (N,) are the residuals' sums of squares. `bases` (B, K, scans) holds an orthonormal basis of each
    relabelled design, whose first `tested` rows span the effect. `df` is the error's degrees of freedom.
    `variance_offset` times a map's largest variance is added to the variance of each of its voxels. With
    no offset, a voxel that a design fits exactly gets 0, as it does in the fitted model.
    """
    map_count, rank, scan_count = bases.shape
    voxel_count = residuals.shape[1]
    effects = np.empty((map_count, voxel_count), np.float32)
    variances = np.empty((map_count, voxel_count), np.float32)
    for tile in prange((voxel_count + _TILE - 1) // _TILE):
        start = tile * _TILE
        width = min(_TILE, voxel_count - start)
        projection = np.empty(width)
        effect = np.empty(width)
        unexplained = np.empty(width)
        for index in range(map_count):
            for voxel in range(width):
                effect[voxel] = 0.0
                unexplained[voxel] = totals[start + voxel]
            for row in range(rank):
                projection[:] = 0.0
                for scan in range(scan_count):
                    weight = bases[index, row, scan]
                    values = residuals[scan, start : start + width]
                    for voxel in range(width):
                        projection[voxel] += weight * values[voxel]
                for voxel in range(width):
                    unexplained[voxel] -= projection[voxel] * projection[voxel]
                if row < tested:
                    for voxel in range(width):
                        effect[voxel] += (
                            projection[voxel] if signed else projection[voxel] * projection[voxel] / tested
                        )
            for voxel in range(width):
                is_exact = variance_offset == 0 and unexplained[voxel] <= _EXACT_FIT * totals[start + voxel]
                effects[index, start + voxel] = 0.0 if is_exact else effect[voxel]
                variances[index, start + voxel] = max(unexplained[voxel], 0.0) / df

    # Each effect becomes its statistic, in place.
    for index in prange(map_count):
        statistic = effects[index]
        variance = variances[index]
        floor = np.float32(max(variance_offset * _largest(variance), _LEAST_VARIANCE))
        for voxel in range(voxel_count):
            statistic[voxel] /= np.sqrt(variance[voxel] + floor) if signed else variance[voxel] + floor
    return effects


@serial
def _largest(values: np.ndarray) -> float:
    """Return the largest of `values`."""
    largest = values[0]
    for value in values:
        largest = value if value > largest else largest
    return largest


@parallel
def clusters(
    maps: np.ndarray,
    height: float,
    flat_indices: np.ndarray,
    voxel_numbers: np.ndarray,
    neighbour_offsets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Measure the clusters and peaks that exceed `height` in each of `maps` (B, N).

    Returns an array (B, 3, M) whose three rows are a map's cluster sizes, cluster masses and peak heights,
    and an array (B, 3) of how many entries of each row are filled. Mass is the summed excess over `height`.
    """
    map_count, voxel_count = maps.shape
    voxels_above = np.zeros(map_count, np.int64)
    for index in prange(map_count):
        total = 0
        for value in maps[index]:
            total += value > height
        voxels_above[index] = total

    measures = np.empty((map_count, 3, voxels_above.max()))
    lengths = np.zeros((map_count, 3), np.int64)
    for index in prange(map_count):
        values = maps[index]
        visited = np.zeros(voxel_count, np.bool_)
        stack = np.empty(voxels_above[index], np.int32)
        cluster_count = 0
        peak_count = 0
        for seed in range(voxel_count):
            if values[seed] > height and not visited[seed]:
                # Flood the seed's cluster, depth first.
                visited[seed] = True
                stack[0] = seed
                depth = 1
                extent = 0
                mass = 0.0
                while depth:
                    depth -= 1
                    voxel = stack[depth]
                    is_peak = True
                    extent += 1
                    mass += values[voxel] - height
                    for offset in neighbour_offsets:
                        neighbour = voxel_numbers[flat_indices[voxel] + offset]
                        if neighbour >= 0 and values[neighbour] > height:
                            is_peak &= values[neighbour] <= values[voxel]
                            if not visited[neighbour]:
                                visited[neighbour] = True
                                stack[depth] = neighbour
                                depth += 1
                    if is_peak:
                        measures[index, 2, peak_count] = values[voxel]
                        peak_count += 1
                measures[index, 0, cluster_count] = extent
                measures[index, 1, cluster_count] = mass
                cluster_count += 1
        lengths[index, 0] = cluster_count
        lengths[index, 1] = cluster_count
        lengths[index, 2] = peak_count
    return measures, lengths


@parallel
def enhance(
    maps: np.ndarray,
    order: np.ndarray,
    flat_indices: np.ndarray,
    voxel_numbers: np.ndarray,
    neighbour_offsets: np.ndarray,
) -> np.ndarray:
    """Compute the threshold-free cluster enhancement (TFCE) of `maps` (B, N).

    A voxel's TFCE is the exact integral of extent^0.5 h^2 over the threshold h, from 0 to the voxel's height,
    where the extent is that of the voxel's cluster. `order` (B, N) lists each map's voxels from the highest
    down.
    """
    map_count, voxel_count = maps.shape
    enhanced = np.zeros((map_count, voxel_count), np.float32)
    for index in prange(map_count):
        _enhance(
            maps[index], order[index], flat_indices, voxel_numbers.size, neighbour_offsets, enhanced[index]
        )
    return enhanced


@serial
def _enhance(
    values: np.ndarray,
    order: np.ndarray,
    flat_indices: np.ndarray,
    grid_size: int,
    neighbour_offsets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (N,) with the TFCE of one map. Within this function a voxel goes by its rank in `order`."""
    voxel_count = values.size
    ranks = np.full(grid_size, -1, np.int32)  # of the voxels added so far, on the padded grid
    parents = np.full(voxel_count, -1, np.int32)  # the next lower voxel to join each voxel's cluster
    roots = np.empty(voxel_count, np.int32)  # the union-find forest of the clusters
    extents = np.empty(voxel_count, np.int32)  # of each root's cluster
    newest = np.empty(voxel_count, np.int32)  # the voxel that joined each root's cluster last
    integrals = np.empty(voxel_count)

    # From the highest down, each voxel joins the clusters that it touches, and becomes their parent.
    added = 0
    while added < voxel_count and values[order[added]] > 0:
        flat_index = flat_indices[order[added]]
        root = added
        roots[root] = root
        extents[root] = 1
        for offset in neighbour_offsets:
            neighbour = ranks[flat_index + offset]
            if neighbour >= 0 and roots[neighbour] != root:
                while roots[neighbour] != neighbour:
                    roots[neighbour] = roots[roots[neighbour]]
                    neighbour = roots[neighbour]
                if neighbour != root:
                    parents[newest[neighbour]] = added
                    if extents[neighbour] >= extents[root]:
                        root, neighbour = neighbour, root
                    roots[neighbour] = root
                    extents[root] += extents[neighbour]
        ranks[flat_index] = added
        newest[root] = added
        integrals[added] = np.sqrt(extents[root])
        added += 1

    # From the lowest up. Between a parent's height and its child's, the extent is constant.
    for rank in range(added - 1, -1, -1):
        parent = parents[rank]
        top = np.float64(values[order[rank]])
        bottom = np.float64(values[order[parent]]) if parent >= 0 else 0.0
        above_parent = integrals[rank] * (top**3 - bottom**3) / 3
        integrals[rank] = above_parent + (integrals[parent] if parent >= 0 else 0.0)
        out[order[rank]] = integrals[rank]
