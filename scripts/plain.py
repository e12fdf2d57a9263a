"""Schmitt et al. (2009) written straight from the paper, on healpy and SciPy.

The benchmark times the package against it, and the tests check the fast transforms against it.
"""

from itertools import pairwise

import healpy as hp
import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import convolve1d

_SPLINE = BSpline.basis_element([-2, -1, 0, 1, 2], extrapolate=False)


def levels(values: np.ndarray, scales: int, refinements: int = 3) -> list[np.ndarray]:
    """a_0 to a_J of a HEALPix map or an image. `refinements` is healpy's `iter`."""
    found = [values.astype(float)]
    if values.ndim == 2:
        for j in range(scales):
            taps = np.kron([1, 4, 6, 4, 1], np.eye(2**j)[0])[: 4 * 2**j + 1] / 16
            down = convolve1d(found[-1], taps, axis=0, mode="mirror")
            found.append(convolve1d(down, taps, axis=1, mode="mirror"))
        return found
    nside = hp.get_nside(values)
    lmax = 3 * nside
    alm = hp.map2alm(found[0], lmax=lmax, iter=refinements)
    for j in range(1, scales + 1):
        ell = np.arange(np.ceil(lmax / 2**j))
        window = _SPLINE(2 ** (j + 1) * ell / lmax) / _SPLINE(2 * ell / lmax)
        found.append(hp.alm2map(hp.almxfl(alm, window), nside, lmax=lmax))
    return found


def transform(values: np.ndarray, scales: int) -> list[np.ndarray]:
    smooth = levels(values, scales)
    return [finer - coarser for finer, coarser in pairwise(smooth)] + smooth[-1:]


def constants(shape: tuple[int, ...], scales: int) -> tuple[list[float], list[float]]:
    """c(j) and σ(j), from the response to one pixel."""
    pixel = np.zeros(shape if len(shape) == 1 else (2 ** (scales + 2) + 1,) * 2)
    pixel.flat[pixel.size // 2] = 1
    kernels = levels(pixel, scales)
    tau = np.array([[np.sum(h**k) for k in (1, 2, 3)] for h in kernels]).T
    sigma = [float(np.sqrt(np.sum((f - g) ** 2)) / 2) for f, g in pairwise(kernels)]
    return list(7 * tau[1] / (8 * tau[0]) - tau[2] / (2 * tau[1])), sigma


def significance(counts: np.ndarray, offsets: list[float], sigma: list[float]) -> list[np.ndarray]:
    shifted = [a + c for a, c in zip(levels(counts, len(sigma)), offsets, strict=True)]
    roots = [np.copysign(np.sqrt(np.abs(a)), a) for a in shifted]
    return [(f - g) / s for (f, g), s in zip(pairwise(roots), sigma, strict=True)]


def denoise(
    counts: np.ndarray, offsets: list[float], sigma: list[float], steps: int = 10
) -> np.ndarray:
    """Algorithm 2, at 4σ."""
    kept = [np.abs(z) >= 4 for z in significance(counts, offsets, sigma)] + [True]
    estimate = np.zeros(counts.shape)
    for beta in np.linspace(1, 0, steps):
        estimate += sum(map(np.multiply, kept, transform(counts - estimate, len(sigma))))
        bands = transform(estimate.clip(0), len(sigma))
        estimate = sum(
            d - d.clip(-beta * s, beta * s) for d, s in zip(bands, [*sigma, 0], strict=True)
        )
    return estimate.clip(0)
