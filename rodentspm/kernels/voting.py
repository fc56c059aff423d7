"""Weighted votes for labels.

Each voxel keeps only its few candidates, so memory does not grow with the atlas.
"""

import numpy as np
from numba import prange

from rodentspm.kernels.compile import parallel

SLOTS = 8  # candidates for a voxel: room for the eight labels around one position


@parallel
def add_votes(
    labels: np.ndarray, positions: np.ndarray, weights: np.ndarray, candidates: np.ndarray, votes: np.ndarray
) -> None:
    """Share each of `weights` (N,) among the eight `labels` (X, Y, Z) around its voxel position (3, N).

    `candidates` and `votes` are (N, SLOTS), start as zeros, and are updated in place. A new label takes the
    slot with the fewest votes, if its own vote is larger. Beyond the image lies the label 0.
    """
    nx, ny, nz = labels.shape
    for n in prange(weights.size):
        x = positions[0, n]
        y = positions[1, n]
        z = positions[2, n]
        first_i = int(np.floor(x))
        first_j = int(np.floor(y))
        first_k = int(np.floor(z))
        for corner in range(8):
            # The corner's three bits are its offsets along the three axes.
            i = first_i + (corner >> 2)
            j = first_j + ((corner >> 1) & 1)
            k = first_k + (corner & 1)
            vote = weights[n] * (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
            label = labels[i, j, k] if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz else 0
            chosen_slot = 0
            for slot in range(SLOTS):
                if candidates[n, slot] == label:
                    chosen_slot = slot
                    break
                if votes[n, slot] < votes[n, chosen_slot]:
                    chosen_slot = slot
            if candidates[n, chosen_slot] == label:
                votes[n, chosen_slot] += vote
            elif vote > votes[n, chosen_slot]:
                candidates[n, chosen_slot] = label
                votes[n, chosen_slot] = vote
