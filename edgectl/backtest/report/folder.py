"""The folder that results go to. It is tried before the long run, and takes nobody's input away."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from edgectl.system.errors import InputError


def prepare(folder: Path, openings: Mapping[str, str], inputs: Iterable[Path] = ()) -> None:
    """`openings` has how each file to be written begins, by which an earlier result is known."""
    inputs = list(inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for name, opening in openings.items():
            _refuse_to_replace(folder / name, opening, inputs)
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"--out {folder}: cannot be written to: {reason}") from None


def _refuse_to_replace(path: Path, opening: str, inputs: list[Path]) -> None:
    if not path.exists():
        return
    cure = f"Choose another folder, as in --out {path.parent / 'results'}"
    if any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path} is an input, and the results would replace it. {cure}")
    if path.is_file():
        with path.open("rb") as file:
            if opening.encode() in file.read(len(opening) + 300):
                return
    raise InputError(f"{path} is not an earlier result, so it will not be replaced. {cure}")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """The old file stays until the new one is whole."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("x", encoding="utf-8", newline="") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()
