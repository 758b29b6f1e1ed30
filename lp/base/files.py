"""Reads a file within a limit, and writes one whole or not at all."""

from __future__ import annotations

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, megabytes: int) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > megabytes << 20
            # A pipe has no size, and one read up to the limit would reserve that much memory.
            data = b"" if too_large else b"".join(islice(iter(lambda: file.read(1 << 20), b""), megabytes + 1))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if too_large or len(data) > megabytes << 20:
        raise InputError(f"{path} is larger than the limit of {megabytes} MB; split it")
    return data


def decode(data: bytes, path: PathLike, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding: the one given, or marked in it, or else UTF-8 or Windows-1252."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) * 4 > len(data[:200]):  # UTF-16 with no mark
        marked = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    for name in [encoding] if encoding else [marked] if marked else ["utf-8", "cp1252"]:
        try:
            return data.decode(name).lstrip("\ufeff").removesuffix("\x1a"), name
        except UnicodeError:
            continue
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    raise InputError(f"cannot decode {path} as text; save it as UTF-8, or name its encoding")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yields a scratch path, which takes the place of `path` only if the block ends well."""
    final = Path(path).resolve()
    scratch = final.parent / f".{uuid.uuid4().hex}{final.suffix}"
    try:
        if final.exists() and not final.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        yield scratch
        os.replace(scratch, final)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if final.parent.is_dir():
            scratch.unlink(missing_ok=True)
