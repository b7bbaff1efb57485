"""The password and the certificates. They are read for each connection, so they can be renewed.

Under systemd a credential stands in for the configured file of the same name. The file itself can
then be for root's eyes only, and one configuration serves the service and the command line.
systemd gives no credentials to a stop command, so the service leaves it a copy in the unit's
runtime directory, which is in memory and goes when the unit has stopped.
"""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from edgectl.config.root import Mqtt
from edgectl.system.errors import InputError

_LONGEST_PASSWORD = 65535  # MQTT's own limit, in bytes


@dataclass(frozen=True, slots=True)
class Credentials:
    password: bytes | None = field(repr=False)
    tls: ssl.SSLContext | None


def read_credentials(mqtt: Mqtt) -> Credentials:
    password = read_secret(mqtt.password_file, "mqtt.password_file") if mqtt.password_file else None
    return Credentials(password, _tls_context(mqtt) if mqtt.tls else None)


def keep_for_stop_commands(mqtt: Mqtt) -> None:
    if not (runtime := _directory("RUNTIME_DIRECTORY")):
        return
    for path in (mqtt.password_file, mqtt.ca_file, mqtt.cert_file, mqtt.key_file):
        if path and (credential := _found_in("CREDENTIALS_DIRECTORY", path)):
            copy = runtime / path.name
            try:
                copy.touch(0o600)
                copy.write_bytes(credential.read_bytes())
            except OSError as error:
                raise InputError(
                    f"cannot keep {path.name} in {runtime}: {error.strerror}"
                ) from None


def _locate(path: Path) -> Path:
    return _found_in("CREDENTIALS_DIRECTORY", path) or _found_in("RUNTIME_DIRECTORY", path) or path


def _directory(variable: str) -> Path | None:
    first = os.environ.get(variable, "").partition(":")[0]
    return Path(first) if first else None


def _found_in(variable: str, path: Path) -> Path | None:
    """A stop command may be told of a directory that it cannot enter."""
    directory = _directory(variable)
    return (
        directory / path.name if directory and os.access(directory / path.name, os.R_OK) else None
    )


def read_secret(path: Path, key: str) -> bytes:
    path = _locate(path)
    try:
        with path.open("rb") as file:
            content = file.read(_LONGEST_PASSWORD + 1)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
    password = content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")
    if not password or len(content) > _LONGEST_PASSWORD:
        raise InputError(f"{key}: {path} should hold the secret and nothing else")
    return password


def _tls_context(mqtt: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=mqtt.ca_file and _locate(mqtt.ca_file))
    except OSError as error:
        raise InputError(
            f"mqtt.ca_file: {mqtt.ca_file} should be a readable PEM file: {error.strerror}"
        ) from None
    if not mqtt.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if mqtt.cert_file:
        key = mqtt.key_file and _locate(mqtt.key_file)
        try:
            # The empty passphrase keeps OpenSSL from prompting for one.
            context.load_cert_chain(_locate(mqtt.cert_file), key, password="")
        except OSError as error:
            raise InputError(
                "mqtt.cert_file and mqtt.key_file should be a readable PEM certificate and its "
                f"key, with no passphrase: {error.strerror}"
            ) from None
    return context
