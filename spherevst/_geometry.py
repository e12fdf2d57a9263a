"""The two geometries: the HEALPix sphere and the flat grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from ._threads import thread_count
from ._types import Array

if TYPE_CHECKING:
    from astropy.wcs import WCS

Frame: TypeAlias = Literal["galactic", "icrs"]


@dataclass(frozen=True)
class Sphere:
    """A full HEALPix sky."""

    nside: int
    nest: bool = False
    frame: Frame = "galactic"

    @property
    def shape(self) -> tuple[int, ...]:
        return (12 * self.nside**2,)

    @property
    def pixel_size(self) -> float:
        """The square root of a pixel's solid angle, in radians."""
        return float(np.sqrt(np.pi / 3) / self.nside)

    @property
    def healpix(self) -> Any:
        """ducc0's pixel arithmetic, in this map's ordering."""
        from ducc0.healpix import Healpix_Base

        return Healpix_Base(self.nside, "NEST" if self.nest else "RING")

    def to_engine(self, values: Array) -> Array:
        """Put the last axis in RING order, in which the transforms work."""
        if not self.nest:
            return values
        return values.take(self.healpix.ring2nest(np.arange(*self.shape), thread_count()), axis=-1)

    def from_engine(self, values: Array) -> Array:
        """Undo `to_engine`."""
        if not self.nest:
            return values
        return values.take(self.healpix.nest2ring(np.arange(*self.shape), thread_count()), axis=-1)


@dataclass(frozen=True, eq=False)
class Grid:
    """A flat image, with celestial coordinates if it has a WCS, or a 1-D signal."""

    shape: tuple[int, ...]
    wcs: WCS | None = None

    @property
    def pixel_size(self) -> float | None:
        """The square root of the reference pixel's solid angle in radians, where it is known."""
        if self.wcs is None:
            return None
        return float(np.radians(np.sqrt(abs(np.linalg.det(self.wcs.pixel_scale_matrix)))))

    def to_engine(self, values: Array) -> Array:
        return values

    def from_engine(self, values: Array) -> Array:
        return values


Geometry: TypeAlias = Sphere | Grid
