"""Prints each dependency of the daemon at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = (names for extra, names in project["optional-dependencies"].items() if extra != "dev")
for requirement in (*project["dependencies"], *(name for names in extras for name in names)):
    if found := re.match(r"([\w.-]+)>=([\w.]+)", requirement):
        print(f"{found[1]}=={found[2]}")
