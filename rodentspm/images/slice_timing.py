"""Shifting each slice's time series to one moment of the volume."""

import numpy as np


def shift_in_time(series: np.ndarray, shift: float) -> np.ndarray:
    """Return the time series (..., T) as it would read `shift` volumes later, by a Fourier phase ramp."""
    count = series.shape[-1]
    # The series is padded with a straight line back to its start, so that no jump between its ends rings.
    first, last = series[..., :1], series[..., -1:]
    ramp = np.linspace(0, 1, count + 2)[1:-1]
    padded = np.concatenate([series, last + (first - last) * ramp], axis=-1)
    phases = np.exp(2j * np.pi * np.fft.rfftfreq(2 * count) * shift)
    shifted = np.fft.irfft(np.fft.rfft(padded) * phases, 2 * count)
    return shifted[..., :count].astype(np.float32)
