"""Small sites and files for the readers, the backtest and its report."""

from datetime import datetime
from pathlib import Path

from edgectl.config.site import Site

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "config" / "edgectl.toml"
SAMPLE = ROOT / "config" / "sample"
SHARED = ROOT.parent / "shared"


def at(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def bare_site(timezone="UTC", slot_seconds=3600, place=None, **tables):
    site = {"name": "test", "timezone": timezone, "load_kw": 100} | (place or {})
    return Site.model_validate({"site": site, "control": {"slot_seconds": slot_seconds}, **tables})


def saved(folder, content, name="data.csv", encoding="utf-8"):
    path = folder / name
    text = content if isinstance(content, str) else "\n".join(content) + "\n"
    path.write_bytes(text.encode(encoding))
    return path
