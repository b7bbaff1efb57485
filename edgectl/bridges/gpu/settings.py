"""What the bridge takes from a configuration file that many nodes share."""

import socket
import tomllib
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from edgectl.config.gpu import DEFAULT_DIRECTORY, Gpu
from edgectl.config.loader import MAX_MB, load_config
from edgectl.config.root import Config
from edgectl.config.section import Name
from edgectl.system.errors import InputError
from edgectl.system.text import read_text

_HOST = "{host}"


def gpu_table(config: Config) -> Gpu:
    if config.gpu is None:
        raise InputError(
            "the configuration has no [gpu] table; add one that names this node's group, "
            'such as group = "training"'
        )
    return config.gpu


def with_own_login(config: Config) -> Config:
    """Puts the short host name in place of `{host}` in the broker's user name."""
    if not (username := config.mqtt.username):
        return config
    mqtt = config.mqtt.model_copy(update={"username": username.replace(_HOST, _short_host_name())})
    return config.model_copy(update={"mqtt": mqtt})


def node_name(config: Config) -> str:
    name = gpu_table(config).node or config.mqtt.username or _short_host_name()
    try:
        return TypeAdapter[str](Name).validate_python(name)
    except ValidationError:
        raise InputError(f"{name!r} cannot be the node's name in a topic; set gpu.node") from None


def journal_directory(path: Path) -> Path:
    """A fault elsewhere in the file must not keep the cards capped."""
    try:
        return gpu_table(load_config(path)).directory
    except InputError as fault:
        try:
            tables = tomllib.loads(read_text(path, MAX_MB)[0])
            return Path(tables.get("gpu", {}).get("directory", DEFAULT_DIRECTORY))
        except (ValueError, TypeError, AttributeError, RecursionError):
            raise fault from None


def _short_host_name() -> str:
    return socket.gethostname().partition(".")[0]
