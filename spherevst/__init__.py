"""Remove Poisson noise from photon count maps, on the HEALPix sphere and on images.

The names in `__all__` are the whole public interface.
"""

import typing as _typing

from ._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from ._batch import Outcome, denoise_many
    from ._catalogue import find_sources, write_sources
    from ._errors import InputError, InputWarning
    from ._io.reader import read
    from ._maps import SkyMap
    from ._pipeline import denoise, detect
    from ._predict import predict_background
    from ._results import Detection, Result
    from ._simulate import Simulation, simulate
    from ._validation import held_out_score

__all__ = [
    "Detection",
    "InputError",
    "InputWarning",
    "Outcome",
    "Result",
    "Simulation",
    "SkyMap",
    "denoise",
    "denoise_many",
    "detect",
    "find_sources",
    "held_out_score",
    "predict_background",
    "read",
    "simulate",
    "write_sources",
]

# Each name is imported on first use, so that `spherevst --help` loads no numerical library.
_HOMES = {
    "._batch": ("Outcome", "denoise_many"),
    "._catalogue": ("find_sources", "write_sources"),
    "._errors": ("InputError", "InputWarning"),
    "._io.reader": ("read",),
    "._maps": ("SkyMap",),
    "._pipeline": ("denoise", "detect"),
    "._predict": ("predict_background",),
    "._results": ("Detection", "Result"),
    "._simulate": ("Simulation", "simulate"),
    "._validation": ("held_out_score",),
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module, __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
