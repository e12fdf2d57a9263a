"""SkyMap: values with their geometry."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ._geometry import Geometry
from ._types import Array, Mask

if TYPE_CHECKING:
    from astropy.io.fits import Header


@dataclass(frozen=True, eq=False)
class Bands:
    """The intervals along a cube's first axis. Energies are in MeV; nodes have low == high."""

    low: Array
    high: Array
    name: str = "energy"
    unit: str = "MeV"


@dataclass(frozen=True, eq=False)
class SkyMap:
    """A map, or a cube of maps with the bands first."""

    data: Array
    geometry: Geometry
    bands: Bands | None = None
    mask: Mask | None = None
    header: Header | None = None
    unit: str = ""
    name: str = ""
    notes: tuple[str, ...] = ()
    # What came in the same file, by option name: a Gammapy dataset's "background", "exposure".
    extras: dict[str, SkyMap] = field(default_factory=dict)

    @property
    def is_cube(self) -> bool:
        return self.data.ndim > len(self.geometry.shape)
