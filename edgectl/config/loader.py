"""Reads the configuration file, and names the key at fault when it cannot."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from edgectl.config.whole import Config
from edgectl.errors import InputError


def load_config(path: Path) -> Config:
    try:
        return Config.model_validate(tomllib.loads(path.read_text("utf-8-sig")))
    except (OSError, tomllib.TOMLDecodeError, ValidationError) as error:
        raise InputError(f"{path}: {error}") from error
