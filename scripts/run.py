#!/usr/bin/env python3
"""Set up .venv if need be, and then run the demo or the tests. Needs only Python 3.11 or later.

python3 scripts/run.py demo
python3 scripts/run.py test [pytest's arguments]
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
DEMO = [
    "denoise",
    "data/sky.fits.gz",
    "-o",
    "denoised.fits",
    "--plot",
    "denoised.png",
    "--overwrite",
]


def run(*command: object) -> None:
    if status := subprocess.call([str(part) for part in command], cwd=ROOT):
        sys.exit(status)


def install(extra: str) -> None:
    """Once for each version of pyproject.toml."""
    version = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:12]
    if any((VENV / f"installed-{name}-{version}").exists() for name in (extra, "dev")):
        return
    print(f"Installing spherevst in {VENV}; this takes a minute or two, once.", flush=True)
    if not PYTHON.exists():
        run(sys.executable, "-m", "venv", VENV)
    run(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]" if extra else ".")
    (VENV / f"installed-{extra}-{version}").touch()


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("spherevst needs Python 3.11 or later")
    if arguments == ["demo"]:
        install("")
        run(PYTHON, "-m", "spherevst", *DEMO)
    elif arguments[:1] == ["test"]:
        install("dev")
        run(PYTHON, "-m", "pytest", *arguments[1:])
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
