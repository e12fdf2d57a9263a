#!/usr/bin/env python3
"""Measure accuracy and calibration on simulations, and print Markdown tables."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import norm

import scenes
import spherevst as sv


def table(titles: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    titles = list(titles)
    print("\n| " + " | ".join(titles) + " |\n" + "| --- " * len(titles) + "|")
    for row in rows:
        print(
            "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in row) + " |",
            flush=True,
        )


def sky_row(nside: int, level: float) -> list[object]:
    sky = sv.simulate(nside=nside, photons=level * 12 * nside**2, seed=7)
    result = sv.denoise(sky.counts, uncertainty=True)
    others = (
        sv.denoise(sky.counts, method="hsd", test="vst"),
        sv.denoise(sky.counts, background=sky.background),
    )
    paper, modelled = (scenes.nmise(other.estimate, sky.truth) for other in others)
    pull = np.abs(result.estimate - sky.truth) / result.uncertainty
    errors = paper, scenes.nmise(result.estimate, sky.truth), modelled
    return [nside, f"{level:g}", *errors, f"{np.mean(pull < 1):.0%}", f"{np.mean(pull < 2):.0%}"]


def rate_row(level: float) -> list[object]:
    maps = [scenes.draw(np.full(12 * 128**2, level), seed) for seed in range(40)]
    rates = [
        np.mean(
            [
                (sv.detect(counts, test=test, scales=4).significance > 3).mean(axis=1)
                for counts in maps
            ],
            axis=0,
        )
        for test in ("poisson", "scaled-poisson", "vst")
    ]
    return [f"{level:g}", *(", ".join(f"{rate:.2f}" for rate in row / norm.sf(3)) for row in rates)]


def source_row(photons: int, *, known: bool) -> list[object]:
    rng, found = np.random.default_rng(photons), []
    for seed in range(10):
        places = np.mgrid[20:300:40, 20:300:40].reshape(2, -1).T + rng.uniform(-3, 3, (49, 2))
        truth = 1 + scenes.blobs((280, 280), [(x, y, photons, 1.5) for x, y in places])
        options = {"background": np.ones_like(truth), "psf": 1.5 * 2.355} if known else {}
        for row in sv.find_sources(scenes.draw(truth, seed), **options):
            miss = np.hypot(*(places - [row["x"].value, row["y"].value]).T).min()
            pull = abs(row["counts"].value - photons) / row["counts_error"].value
            found += [(miss, miss < row["position_error"].value, pull < 1)] if miss < 5 else []
    miss, within, counted = np.array(found).T
    return [
        photons,
        "given" if known else "from the data",
        f"{len(found) / 490:.0%}",
        float(np.median(miss)),
        f"{within.mean():.0%}",
        f"{counted.mean():.0%}",
    ]


def cube_row(name: str, sky: np.ndarray, geometry: str) -> list[object]:
    truth = scenes.spectral_cube(sky)
    options = [
        {"method": method, "bands": bands}
        for method in ("auto", "hsd")
        for bands in ("each", "joint")
    ]
    return [
        name,
        *(
            scenes.nmise(sv.denoise(scenes.draw(truth), geometry=geometry, **o).estimate, truth)
            for o in options
        ),
    ]


def main() -> None:
    cases = [(128, level) for level in (0.001, 0.01, 0.3, 8, 300, 10_000)] + [
        (32, 8),
        (512, 0.01),
        (512, 0.5),
    ]
    table(
        [
            "nside",
            "Counts per pixel",
            "hsd, vst",
            "auto",
            "auto, background",
            "Within 1 σ",
            "Within 2 σ",
        ],
        (sky_row(*c) for c in cases),
    )
    table(
        ["Counts per pixel", "poisson", "scaled-poisson", "vst"],
        map(rate_row, (0.001, 0.01, 0.1, 1, 30, 10_000)),
    )
    titles = [
        "Counts",
        "Background, PSF",
        "Found",
        "Median offset (pixels)",
        "Within position_error",
        "Within counts_error",
    ]
    table(
        titles,
        (
            source_row(photons, known=known)
            for known in (True, False)
            for photons in (40, 100, 1000)
        ),
    )
    skies = [
        ("nside 32", sv.simulate(nside=32, photons=5e4).truth, "healpix"),
        ("spots, 128²", 5 * scenes.spots(128), "image"),
    ]
    table(
        ["Cube of 16 bands", "auto, each", "auto, joint", "hsd, each", "hsd, joint"],
        (cube_row(*sky) for sky in skies),
    )
    truth = scenes.filaments(128)
    options = {
        "hsd, iuwt": {"method": "hsd"},
        "hsd, curvelet": {"method": "hsd", "transform": "curvelet"},
        "auto": {},
    }
    table(
        ["Sky", *options],
        [
            [
                "filaments",
                *(
                    scenes.nmise(sv.denoise(scenes.draw(truth), **o).estimate, truth)
                    for o in options.values()
                ),
            ]
        ],
    )


if __name__ == "__main__":
    main()
