#!/usr/bin/env python3
"""Draw the manual's pictures from a simulated sky."""

from pathlib import Path

import healpy as hp
import matplotlib.pyplot as plt
import numpy as np

import spherevst as sv

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"


def main() -> None:
    sky = sv.simulate(seed=3)
    estimate = sv.denoise(sky.counts).estimate
    style = {"norm": "log", "min": 0.9, "max": 300, "cmap": "inferno", "cbar": False}
    plt.figure(figsize=(14, 4))
    for place, (title, values) in enumerate(
        {"Counts": sky.counts, "spherevst": estimate}.items(), start=1
    ):
        hp.mollview(values.clip(0.9), title=title, sub=(1, 2, place), **style)
    plt.savefig(
        FOLDER / "before-after.jpg", dpi=120, bbox_inches="tight", pil_kwargs={"quality": 88}
    )

    bright = sky.sources[np.abs(sky.sources["glat"].value) > 15][0]
    centre = bright["glon"].value, bright["glat"].value
    paper = sv.denoise(sky.counts, method="hsd", test="vst").estimate
    maps = {
        "Counts": sky.counts,
        "Schmitt et al. (hsd)": paper,
        "auto": estimate,
        "Truth": sky.truth,
    }
    plt.figure(figsize=(14, 4))
    for place, (title, values) in enumerate(maps.items(), start=1):
        view = {"rot": centre, "reso": 6, "xsize": 300, "notext": True}
        hp.gnomview(values.clip(0.9), title=title, sub=(1, 4, place), **view, **style | {"max": 60})
    plt.savefig(FOLDER / "close-up.png", dpi=100, bbox_inches="tight")


if __name__ == "__main__":
    main()
