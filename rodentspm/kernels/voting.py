"""Weighted votes for labels.

Each voxel keeps only its few candidates, so memory does not grow with the atlas.
"""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel

SLOTS = 8


@parallel
def add_votes(
    labels: np.ndarray, voxels: np.ndarray, weights: np.ndarray, names: np.ndarray, votes: np.ndarray
) -> None:
    """Share each of `weights` (N,) among the eight `labels` (X, Y, Z) around its place in `voxels` (3, N).

    `names` and `votes` are (N, SLOTS), and start as zeros. Beyond the image lies the label 0.
    """
    nx, ny, nz = labels.shape
    for n in prange(weights.size):
        x, y, z = voxels[0, n], voxels[1, n], voxels[2, n]
        i, j, k = int(np.floor(x)), int(np.floor(y)), int(np.floor(z))
        for corner in range(8):
            a, b, c = i + (corner >> 2), j + ((corner >> 1) & 1), k + (corner & 1)
            vote = weights[n] * (1 - abs(x - a)) * (1 - abs(y - b)) * (1 - abs(z - c))
            label = labels[a, b, c] if 0 <= a < nx and 0 <= b < ny and 0 <= c < nz else 0
            chosen = 0
            for slot in range(SLOTS):
                if names[n, slot] == label:
                    chosen = slot
                    break
                if votes[n, slot] < votes[n, chosen]:
                    chosen = slot
            if names[n, chosen] == label:
                votes[n, chosen] += vote
            elif vote > votes[n, chosen]:
                names[n, chosen], votes[n, chosen] = label, vote
