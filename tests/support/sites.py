"""The demo's site, changed to suit a test."""

import tomllib
from importlib.resources import files

from edgectl.config.whole import Config

MONDAY = 1_780_272_000.0  # 2026-06-01T00:00:00Z
_TEXT = files("edgectl.demo").joinpath("site.toml").read_text()


def demo_site(**tables):
    """A dict updates the table of its name; anything else replaces it."""
    site = tomllib.loads(_TEXT)
    for name, table in tables.items():
        site[name] = site.get(name, {}) | table if isinstance(table, dict) else table
    return Config.model_validate(site)


def write_demo_site(folder, port):
    path = folder / "edgectl.toml"
    service = f'[mqtt]\nhost = "127.0.0.1"\nport = {port}\n[state]\ndirectory = "{folder}/state"\n'
    path.write_text(_TEXT + service)
    return path
