"""Reconstruction from the multiresolution support: the iterative scheme and HSD."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._parallel import flat, kernel, split
from .._transforms.iuwt import Iuwt
from .._types import Array, Mask
from .problem import Estimate, Problem


@kernel
def _soft_threshold(start: int, stop: int, values: Array, threshold: float) -> None:
    values = values[start:stop]
    for i in range(values.size):
        values[i] -= min(max(values[i], -threshold), threshold)


def _synthesise(problem: Problem, coefficients: Iterable[Array]) -> Array:
    transform = problem.transform
    if problem.settings.synthesis == "filter-bank" and isinstance(transform, Iuwt):
        return transform.synthesise_smoothly(coefficients)
    return transform.synthesise(coefficients)


def _within(support: list[Mask], coefficients: Iterator[Array]) -> Iterator[Array]:
    """The significant coefficients. The coarse approximation always counts as one."""
    for significant in support:
        band = next(coefficients)
        band *= significant
        yield band
    yield next(coefficients)


def iterative(problem: Problem) -> Estimate:
    """y ← P₊(y + R·M·W(x − y)): Algorithm 1 of Schmitt et al. (2009)."""
    support, signal, steps = problem.support(), problem.data.signal, problem.settings.iterations
    estimate = np.zeros_like(signal)
    for step in range(steps):
        estimate += _synthesise(
            problem, _within(support, problem.transform.analyse(signal - estimate))
        )
        np.maximum(estimate, 0, out=estimate)
        problem.advance((step + 1) / steps)
    return Estimate(problem.data.with_background(estimate))


def hsd(problem: Problem) -> Estimate:
    """Hybrid steepest descent towards the sparsest non-negative map with the data's significant
    coefficients: Algorithms 1 to 4 of Zhang et al. (2008), at one transform an iteration.

    With a background the same is done to the counts less the background, as in Algorithm 3 of
    Schmitt et al. (2009).
    """
    transform, steps = problem.transform, problem.settings.iterations
    places = [np.flatnonzero(significant) for significant in problem.support()]
    stream = transform.analyse(problem.data.signal)
    measured = [next(stream).take(place) for place in places]
    coarse = next(stream)

    def descend(estimate: Array, beta: float) -> Iterator[Array]:
        bands = zip(transform.bands, places, measured, transform.analyse(estimate), strict=False)
        for band, place, values, coefficients in bands:
            coefficients.put(place, values)
            threshold = coefficients.dtype.type(beta * band.unit)
            split(_soft_threshold, coefficients.size, *flat(coefficients), threshold)
            yield coefficients
        yield coarse.copy()

    estimate = np.zeros_like(problem.data.counts)
    for step in range(1, steps + 1):
        estimate = _synthesise(problem, descend(estimate, (steps - step) / max(steps - 1, 1)))
        np.maximum(estimate, 0, out=estimate)
        problem.advance(step / steps)
    return Estimate(problem.data.with_background(estimate))
