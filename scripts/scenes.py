"""Synthetic intensities for the tests, the benchmark and the accuracy figures."""

import numpy as np
from scipy.special import ndtr


def nmise(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The mean of (estimate − truth)² / truth: one for the raw counts."""
    return float(np.mean((estimate - truth) ** 2 / truth))


def draw(truth: np.ndarray, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).poisson(truth)


def blobs(shape: tuple[int, int], sources: list[tuple[float, float, float, float]]) -> np.ndarray:
    """Gaussians of (x, y, counts, σ), integrated over the pixels."""
    image = np.zeros(shape)
    for x, y, counts, sigma in sources:
        rows, columns = (
            np.diff(ndtr((np.arange(n + 1) - 0.5 - c) / sigma))
            for n, c in zip(shape, (y, x), strict=True)
        )
        image += counts * np.outer(rows, columns)
    return image


def spots(side: int = 256) -> np.ndarray:
    rng, count = np.random.default_rng(1), side**2 // 1000
    rows = zip(
        *rng.uniform(0, side, (2, count)),
        15 / rng.random(count) ** 0.7,
        rng.uniform(1, 3, count),
        strict=True,
    )
    return 0.1 + blobs((side, side), list(rows))


def ridges(side: int = 256) -> np.ndarray:
    rng, (y, x) = np.random.default_rng(2), np.mgrid[:side, :side] - side / 2
    lines = zip(rng.uniform(0, np.pi, 7), rng.uniform(-side / 3, side / 3, 7), strict=True)
    return 0.1 + sum(
        0.6 * np.exp(-((x * np.cos(a) + y * np.sin(a) - r) ** 2) / 8) for a, r in lines
    )


def texture(side: int = 256) -> np.ndarray:
    """Curved stripes on a disc, and plain squares around it."""
    y, x = np.mgrid[:side, :side] - side / 2
    stripes = 8 + 5 * np.sin(np.hypot(x + side, y) * 1.1)
    return np.where(np.hypot(x, y) < side / 3, stripes, 3 + 6.0 * ((x // 40 + y // 40) % 2))


def filaments(nside: int = 64) -> np.ndarray:
    """A sky of thin circles."""
    import healpy as hp

    rng, pixels = np.random.default_rng(3), np.array(hp.pix2vec(nside, np.arange(12 * nside**2))).T
    sky = np.ones(len(pixels))
    for axis, radius in zip(rng.normal(size=(12, 3)), rng.uniform(0.6, 1.5, 12), strict=True):
        distance = (np.arccos(pixels @ axis / np.linalg.norm(axis)) - radius) * nside
        sky += 2 * np.exp(-(distance**2) / 3)
    return sky


def spectral_cube(sky: np.ndarray, depth: int = 16) -> np.ndarray:
    """Power laws that are harder where the sky is brighter."""
    slope = 0.12 * (1 - 0.15 * np.log(sky / sky.mean()))
    return np.array([sky * np.exp(-band * slope) for band in range(depth)])
