"""The options that the commands share. Each is a Python keyword with dashes for underscores."""

from collections.abc import Callable
from typing import Any

import click


class Option(click.Option):
    """An option that `--help` lists under a heading."""

    def __init__(self, *declarations: Any, heading: str = "Options", **settings: Any) -> None:
        super().__init__(*declarations, **settings)
        self.heading = heading


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _number_or_auto(text: str) -> float | str:
    return text if text == "auto" else float(text)


def _group(heading: str, *rows: tuple[str, str | None, Any, str]) -> list[Option]:
    """From rows of flag, placeholder (None for a switch), type and help."""
    return [
        Option(
            flag.split(),
            heading=heading,
            help=text,
            **(
                {"is_flag": True, "default": None}
                if name is None
                else {"metavar": name, "type": kind}
            ),
            multiple=flag.endswith("--background"),
        )
        for flag, name, kind, text in rows
    ]


READING = _group(
    "Reading",
    ("--hdu", "NAME", str, "The HDU's name or number."),
    ("--column", "NAME", str, "The column of a HEALPix table."),
    ("--band", "N", int, "One band of a cube, counted from 0."),
    ("--emin", "ENERGY", str, "The lowest energy, such as 10GeV; a bare number is in MeV."),
    ("--emax", "ENERGY", str, "The highest energy."),
    ("--nside", "N", int, "Bin photons to an all-sky HEALPix map."),
    ("--position", "LON,LAT", str, "Bin photons to an image around this position, in degrees."),
    ("--width", "DEG[,DEG]", str, "That image's width, or width and height. [default: 10]"),
    ("--pixel-size", "DEG", str, "That image's pixel size. [default: 0.1]"),
    ("--geometry", "KIND", str, "What a bare array is: healpix, image, signal or sinogram."),
    ("--nest/--ring", None, None, "The HEALPix order, where the file does not say."),
    ("--frame", "FRAME", str, "galactic, icrs or ecliptic, where the file does not say."),
)
BACKGROUND = _group(
    "Background and instrument",
    (
        "-b --background",
        "FILE",
        str,
        "Expected counts; repeat it to fit templates; 'auto' to estimate it.",
    ),
    ("--fit-background", None, None, "Fit the normalisation of a single background or model."),
    (
        "--diffuse",
        "FILE",
        str,
        "A Galactic diffuse model (gll_iem) to predict the background from.",
    ),
    ("--isotropic", "FILE", str, "An isotropic spectrum (iso_*.txt), likewise."),
    ("--exposure", "FILE", str, "An exposure map or cube; adds the flux."),
    ("--psf", "PSF", str, "A FWHM such as 0.5deg, a kernel image or a gtpsf file."),
    ("--mask", "FILE", str, "1 where the data are usable."),
)
METHOD = _group(
    "Method",
    (
        "--method",
        "NAME",
        str,
        "auto (default), hsd, iterative, direct, purelet, stein or anscombe.",
    ),
    (
        "--transform",
        "NAME",
        str,
        "iuwt, uwt, ridgelet, curvelet or bdct; the default suits the method.",
    ),
    ("--wavelet", "NAME", str, "The filters of uwt and ridgelet: 7/9 (default) or haar."),
    ("--test", "NAME", str, "poisson (default), vst or scaled-poisson."),
    ("--nsigma", "X", float, "The threshold in sigmas."),
    ("--fpr", "P", float, "The threshold as a false-positive rate."),
    ("--fdr", "P", float, "The threshold as a false discovery rate."),
    ("--fwer", "P", float, "The threshold as a family-wise error rate."),
    ("--dependent", None, None, "Control --fdr under any dependence."),
    ("--scales", "N", int, "The number of detail scales."),
    ("--first-scale", "N", int, "Treat the scales below this one as noise."),
    ("--iterations", "N", int, "[default: 10 for hsd and iterative, 3 for auto]"),
    ("--positive-only", None, None, "Detect only positive features; allow no negative excess."),
    ("--synthesis", "NAME", str, "plain (default) or filter-bank."),
    ("--bands", "MODE", str, "For a cube: each (default), sum or joint."),
)
EXTRAS = _group(
    "Result",
    ("--inpaint", None, None, "Fill the masked pixels."),
    ("--uncertainty", None, None, "Add each pixel's standard error."),
)
CAMERA = _group(
    "Camera noise",
    ("--gain", "X|auto", _number_or_auto, "The output per photon."),
    ("--offset", "X|auto", _number_or_auto, "The output in the dark."),
    (
        "--read-noise",
        "X|auto",
        _number_or_auto,
        "The standard deviation of the output in the dark.",
    ),
)
LAYERS = _group(
    "Result",
    ("--significance", None, None, "Add each scale's significance."),
    ("--support", None, None, "Add the multiresolution support."),
    ("--residual", None, None, "Add the residual significance."),
)
SEARCH = _group(
    "Search",
    ("--nsigma", "X", float, "The least significance. [default: under one false source a map]"),
    ("--fdr", "P", float, "The expected share of false sources, in place of --nsigma."),
    ("--match", "FILE", str, "A FITS, ECSV or CSV catalogue to cross-match with."),
    ("--match-radius", "DEG", str, "The largest separation of a match. [default: by its error]"),
)
RUNNING = _group(
    "Options",
    ("--threads", "N", int, "[default: all cores]"),
    ("--progress/--no-progress", None, None, "[default: on a terminal]"),
)
OVERWRITE = _group("Options", ("--overwrite", None, None, "Replace existing files."))
PLOT = _group("Options", ("--plot", "FILE", str, "Save a picture (.png, .pdf or .svg)."))


def command(
    *groups: list[Option], name: str | None = None
) -> Callable[[Callable[..., Any]], click.Command]:
    """Make a command that also has these groups of options."""

    def decorate(function: Callable[..., Any]) -> click.Command:
        made = click.command(name, cls=Command)(function)
        made.params += [option for group in groups for option in group]
        return made

    return decorate
