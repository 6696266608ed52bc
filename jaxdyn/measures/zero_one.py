"""The 0-1 test for chaos.

It forms z_n = sum_{j <= n} x_j exp(i j c) from a series x. K is the correlation between
n and the mean square displacement of z over n steps: near 1 for chaos, and near 0 otherwise.
"""

import numpy as np
import scipy.fft

_FREQUENCIES = 100


def zero_one(values: np.ndarray) -> tuple[float, np.ndarray]:
    """Gottwald and Melbourne's correlation method. Return K, and the path at one frequency."""
    length = len(values)
    lags = np.arange(1, len(values) // 10 + 1)
    frequencies = np.pi / 5 * (1 + 3 * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)
    correlations = []
    for c in frequencies:
        z = np.cumsum(values * np.exp(1j * c * np.arange(1, length + 1)))
        # The mean of |z(j + n) - z(j)|^2 over j, with the cross term by Fourier transform.
        cross = scipy.fft.ifft(abs(scipy.fft.fft(z, 2 * length)) ** 2)[lags].real
        squares = np.append(0, np.cumsum(abs(z) ** 2))
        sums = squares[length - lags] + squares[-1] - squares[lags] - 2 * cross
        spread = sums / (length - lags) - values.mean() ** 2 * (1 - np.cos(lags * c)) / (
            1 - np.cos(c)
        )
        correlations.append(np.corrcoef(lags, spread)[0, 1] if spread.any() else 0)
    still = np.ptp(values) <= 1e-9 * abs(values).max()
    z = np.cumsum((values - values.mean()) * np.exp(1.7j * np.arange(1, length + 1)))
    return 0.0 if still else float(np.median(correlations)), np.column_stack([z.real, z.imag])
