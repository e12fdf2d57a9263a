"""Observation: the checked inputs of one call, all on the counts' own pixels."""

from dataclasses import dataclass

from ._maps import SkyMap
from ._types import Array


@dataclass(frozen=True)
class Normalisation:
    """The fitted factor of one background template; `band` is None for a single map."""

    name: str
    value: float
    error: float
    band: int | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """Every array has the shape and pixel order of `counts.data`, and is finite.

    `counts.mask` is the union of every reason to mask, or None where all pixels are usable, and
    masked counts are zero. `exposure` is in cm² s. `notes` say what was assumed or used unasked.
    """

    counts: SkyMap
    background: Array | None = None
    exposure: Array | None = None
    normalisations: tuple[Normalisation, ...] = ()
    notes: tuple[str, ...] = ()
