#!/usr/bin/env python3
"""Print the lowest version of each dependency that pyproject.toml allows, as pip constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["dask"], *extras["gammapy"]]:
    name, version = re.split(r"(?:\[.*\])?>=", requirement.split(",")[0])
    print(f"{name}=={version}")
