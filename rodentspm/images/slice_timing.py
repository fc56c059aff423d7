"""Shifting each slice's time series to one moment of the volume."""

import numpy as np


def shift_in_time(series: np.ndarray, shift: float) -> np.ndarray:
    """The series (..., T) as it would read `shift` volumes later, by a Fourier phase ramp."""
    count = series.shape[-1]
    # A straight way back to the start keeps the jump between the ends from ringing.
    ramp = np.linspace(0, 1, count + 2)[1:-1]
    padded = np.concatenate([series, series[..., -1:] + (series[..., :1] - series[..., -1:]) * ramp], axis=-1)
    phases = np.exp(2j * np.pi * np.fft.rfftfreq(2 * count) * shift)
    return np.fft.irfft(np.fft.rfft(padded) * phases, 2 * count)[..., :count].astype(np.float32)
