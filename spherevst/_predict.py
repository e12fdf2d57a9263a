"""`predict_background`: expected counts from the Fermi diffuse models."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from ._background.diffuse import expected_counts
from ._background.matching import companion
from ._background.spectra import Spectral, band_edges, in_unit, spectral
from ._bands import take
from ._errors import InputError
from ._io.reader import is_path, load
from ._io.request import Reading
from ._io.text import read_spectrum
from ._maps import Bands, SkyMap, are_nodes, energies, is_cube, planes
from ._psf import Psf, load_psf
from ._threads import using_threads
from ._types import Array


def band_psfs(psf: Any, counts: SkyMap) -> list[Psf]:
    maps = (
        [take(counts, index) for index in range(len(counts.data))] if is_cube(counts) else [counts]
    )
    return [load_psf(psf, single) for single in maps]


def model_components(
    counts: SkyMap, diffuse: Any, isotropic: Any, exposure: SkyMap | None, psf: Any
) -> dict[str, Array]:
    """The expected counts of each model that is given."""
    if exposure is None:
        raise InputError(
            "diffuse and isotropic are intensities: give exposure to turn them into counts"
        )
    seen, components = spectral(exposure, counts, in_unit(exposure, "cm2 s")), {}
    seen.check_covers(
        band_edges(counts, "the model"),
        slack=1.05 if exposure.bands and are_nodes(exposure.bands) else 3,
    )
    if diffuse is not None:
        model = companion(diffuse, "model", counts)
        if energies(model) is None or len(planes(model)) < 2:
            raise InputError(
                f"{model.name} is not a cube with a table of energies: "
                "give expected counts as background"
            )
        intensity = spectral(model, counts, in_unit(model, "cm-2 s-1 sr-1 MeV-1"))
        components["diffuse"] = expected_counts(
            intensity, seen, counts, None if psf is None else band_psfs(psf, counts)
        )
    if isotropic is not None:
        if not is_path(isotropic):
            raise InputError(
                "isotropic must be the path of a text file of energies and intensities"
            )
        nodes, values = read_spectrum(path := Path(isotropic).expanduser())
        components["isotropic"] = expected_counts(
            Spectral(path.name, Bands(nodes, nodes), values.__getitem__), seen, counts, None
        )
    return components


def predict_background(
    counts: Any,
    *,
    exposure: Any,
    diffuse: Any = None,
    isotropic: Any = None,
    psf: Any = None,
    threads: int | None = None,
    **reading: Unpack[Reading],
) -> SkyMap:
    """Expected counts from the Fermi diffuse models, on the counts' own pixels and bands.

    Each model is multiplied by the exposure and the pixel's solid angle, and integrated over each
    band as a power law between the tabulated energies. Energy dispersion is not applied. Pixels
    that a model or the exposure does not cover are masked.

    Args:
        counts: The map or photon list that sets the geometry and the bands.
        exposure: An exposure map or cube, as gtexpcube2 writes it, in WCS or HEALPix.
        diffuse: A cube of intensities per cm² s sr MeV, such as gll_iem_v07.fits.
        isotropic: A text file of energies in MeV and intensities, such as
            iso_P8R3_SOURCE_V3_v1.txt.
        psf: The PSF to blur the diffuse model with, as for `find_sources`.
        threads: How many threads to use. By default all cores.
        **reading: The options of `read`.
    """
    if diffuse is None and isotropic is None:
        raise InputError("there is no model to predict from: give diffuse, isotropic or both")
    with using_threads(threads):
        sky = load(counts, "counts", reading)
        seen = companion(exposure, "exposure", sky)
        total = np.sum(list(model_components(sky, diffuse, isotropic, seen, psf).values()), axis=0)
    known = np.isfinite(total)
    if not known.any():
        raise InputError(
            "the model and the exposure do not overlap the counts: check their positions"
        )
    mask = None if known.all() else known
    return replace(
        sky, data=total, mask=mask, name="predicted background", notes=seen.notes, _extras={}
    )
