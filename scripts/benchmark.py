#!/usr/bin/env python3
"""Time the package beside a plain implementation of the paper, and print Markdown tables.

Each measurement has a process of its own, so that its peak memory is its own. Run nothing else
meanwhile. With `bm3d` installed, accuracy is also set against time on an image.
"""

import argparse
import importlib.util
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import scenes
import spherevst as sv

PAPER = {"method": "hsd", "test": "vst", "scales": 5, "nsigma": 4, "iterations": 10}
# Beyond these numbers of pixels, the plain code takes more than minutes, and one run is enough.
PLAIN_LIMIT, REPEAT_LIMIT = {1: 12 * 512**2, 2: 2048**2}, 2**22


def seconds(job: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def time_harmonic_transforms() -> list[float]:
    """From now on, add each call's duration to the returned list."""
    from ducc0 import sht

    spent: list[float] = []

    def timed(function: Callable[..., object], **arguments: object) -> object:
        start = time.perf_counter()
        result = function(**arguments)
        spent.append(time.perf_counter() - start)
        return result

    sht.synthesis, sht.adjoint_synthesis = (
        partial(timed, f) for f in (sht.synthesis, sht.adjoint_synthesis)
    )
    return spent


def measure(path: Path, method: str) -> tuple[float, float, float]:
    """Seconds, peak GB, and the share of the time inside spherical harmonic transforms."""
    counts, spent = np.load(path), time_harmonic_transforms()
    repeats = 3 if counts.size <= REPEAT_LIMIT and method != "plain" else 1
    if method == "plain":
        import plain

        job = partial(plain.denoise, counts, *plain.constants(counts.shape, 5))
    else:
        options = PAPER if method == "hsd" else {}
        job = partial(sv.denoise, counts, **options)
        sv.denoise(
            counts
            if repeats > 1
            else scenes.draw(np.ones((12 * 32**2,) if counts.ndim == 1 else (64, 64))),
            **options,
        )
    spent.clear()
    start, elapsed = time.perf_counter(), seconds(job, repeats)
    share = sum(spent) / (time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return elapsed, peak / 1e9, share


def make_counts(path: Path, kind: str, size: int) -> None:
    """The same photons at every size: the simulated sky, or one image of spots."""
    if kind == "nside":
        import healpy as hp

        truth = hp.ud_grade(sv.simulate().truth, size, power=-2)
    else:
        truth = np.kron(scenes.spots(), np.ones((size // 256,) * 2))
    np.save(path, scenes.draw(truth))


def alone(function: Callable[..., object], *arguments: object) -> object:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def scaling(cases: list[tuple[str, int]], folder: Path) -> None:
    print("| Map | plain: s, GB | hsd: s, GB | faster | in SHTs | auto: s, GB | faster | in SHTs |")
    print("| --- " * 8 + "|")
    for kind, size in cases:
        alone(make_counts, path := folder / "counts.npy", kind, size)
        counts = np.load(path, mmap_mode="r")
        slow = alone(measure, path, "plain") if counts.size <= PLAIN_LIMIT[counts.ndim] else None
        cells = [
            f"nside {size}" if kind == "nside" else f"{size}²",
            f"{slow[0]:.3g}, {slow[1]:.2f}" if slow else "",
        ]
        for method in ("hsd", "auto"):
            elapsed, peak, share = alone(measure, path, method)
            cells += [
                f"{elapsed:.3g}, {peak:.2f}",
                f"{slow[0] / elapsed:.1f}×" if slow else "",
                f"{share:.0%}" if share else "",
            ]
        print("| " + " | ".join(cells) + " |", flush=True)


def start_up(folder: Path) -> None:
    sv.simulate().write(folder / "sky.fits")
    print("\n| Command | s |\n| --- | --- |")
    for arguments in ("--help", "denoise sky.fits -o out.fits --overwrite"):
        command = [sys.executable, "-m", "spherevst", *arguments.split()]
        job = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
        print(f"| `spherevst {arguments}` | {seconds(job, 5):.2f} |", flush=True)


def anscombe_bm3d(counts: np.ndarray) -> np.ndarray:
    import bm3d

    from spherevst._estimation.direct import _unbiased_inverse

    root = np.sqrt(counts + 3 / 8)
    return _unbiased_inverse(bm3d.bm3d(root / root.max(), 0.5 / root.max()) * root.max())


def accuracy_against_time() -> None:
    truths = {name: getattr(scenes, name)() for name in ("spots", "ridges", "texture")}
    methods = [
        {"method": m}
        for m in ("auto", "anscombe", "direct", "iterative", "hsd", "purelet", "stein")
    ]
    methods += [{"method": "hsd", "transform": t} for t in ("uwt", "ridgelet", "curvelet")]
    rivals = {" ".join(o.values()): lambda y, o=o: sv.denoise(y, **o).estimate for o in methods}
    if importlib.util.find_spec("bm3d"):
        rivals["Anscombe + BM3D"] = anscombe_bm3d
    print(
        f"\n| 256² image | NMISE: {' | '.join(truths)} | s |\n" + "| --- " * (len(truths) + 2) + "|"
    )
    for name, denoiser in rivals.items():
        errors = [f"{scenes.nmise(denoiser(scenes.draw(t)), t):.4f}" for t in truths.values()]
        elapsed = seconds(partial(denoiser, scenes.draw(truths["texture"])), 3)
        print(f"| {name} | {' | '.join(errors)} | {elapsed:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, nargs="*", default=[128, 256, 512, 1024, 2048])
    parser.add_argument("--side", type=int, nargs="*", default=[256, 512, 1024, 2048, 4096])
    given = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        scaling(
            [("nside", n) for n in given.nside] + [("side", n) for n in given.side], Path(folder)
        )
        start_up(Path(folder))
    accuracy_against_time()


if __name__ == "__main__":
    main()
