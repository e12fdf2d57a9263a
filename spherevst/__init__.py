"""Remove Poisson noise from photon count maps, on the HEALPix sphere and on images."""

from importlib import import_module
from typing import Any

from ._version import __version__ as __version__

# Each name is imported on first use, so that `spherevst --help` loads no numerical library.
_HOMES = {
    "Detection": "_results",
    "InputError": "_errors",
    "InputWarning": "_errors",
    "Result": "_results",
    "SkyMap": "_maps",
    "denoise": "_pipeline",
    "denoise_many": "_batch",
    "detect": "_pipeline",
    "find_sources": "_sources",
    "held_out_score": "_validation",
    "predict_background": "_predict",
    "read": "_io.reader",
    "simulate": "_simulate",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
