#!/usr/bin/env python3
"""Write data/: a small simulated sky, and the table of σ(j)."""

from pathlib import Path

import numpy as np

import spherevst as sv

DATA = Path(__file__).resolve().parents[1] / "data"


def main() -> None:
    sv.simulate(nside=64, photons=3e5, sources=500, seed=1).write(
        DATA / "sky.fits.gz", overwrite=True
    )
    shapes = {f"nside {nside}": (12 * nside**2,) for nside in (32, 64, 128, 256, 512, 1024)}
    lines = ["geometry," + ",".join(f"sigma_{j}" for j in range(1, 6))]
    for name, shape in (shapes | {"image": (64, 64)}).items():
        sigma = sv.detect(np.ones(shape), scales=5, test="vst").sigma
        lines.append(f"{name}," + ",".join(f"{value:.6g}" for value in sigma))
    (DATA / "sigma.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
