"""Reads a file within a limit, and writes one whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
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
    """The path "-" is standard input."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise InputError(f"expected the path of a file, but a {type(path).__name__} was given")
    if path == "-" and not hasattr(sys.stdin, "buffer"):
        raise InputError("there is no standard input to read; name a file")
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            too_large = path != "-" and os.fstat(file.fileno()).st_size > megabytes << 20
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
    """Yields a scratch path, which takes the place of `path` only if the block ends well.

    The path "-" is standard output. That, a device, a pipe or any stream that is already open is added to and not
    replaced.
    """
    try:
        with _streamed(path) if is_stream(path) else _swapped(Path(path)) as scratch:
            yield scratch
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def is_stream(path: PathLike) -> bool:
    """Whether the path names an open stream, a pipe or a device such as /dev/null, and so has no ending to go by."""
    with suppress(OSError, ValueError):
        if stat.S_IFMT(os.stat(path).st_mode) in (stat.S_IFCHR, stat.S_IFIFO):
            return True
    return _descriptor(path) is not None


def _descriptor(path: PathLike) -> int | None:
    if path == "-":
        return 1
    if numbered := re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,6})", os.fspath(path)):
        return int(numbered[1])
    for descriptor in (1, 2):
        with suppress(OSError, ValueError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


@contextmanager
def _streamed(path: PathLike) -> Iterator[Path]:
    descriptor = _descriptor(path)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder) / f"scratch{Path(path).suffix}"
        yield scratch
        sys.stdout.flush()
        with (
            scratch.open("rb") as source,
            open(path, "wb") if descriptor is None else open(descriptor, "wb", closefd=False) as stream,
        ):
            shutil.copyfileobj(source, stream)


@contextmanager
def _swapped(path: Path) -> Iterator[Path]:
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        mode = None
    if mode is not None and not stat.S_ISREG(mode):
        raise OSError("it is not a file, a pipe or a character device")
    final = path.resolve()
    scratch = final.parent / f".{uuid.uuid4().hex}{path.suffix}"
    scratch.touch(0o666 if mode is None else 0o600)  # a private file stays private while it is written
    try:
        yield scratch
        if mode is not None:
            scratch.chmod(stat.S_IMODE(mode))
        os.replace(scratch, final)
    finally:
        scratch.unlink(missing_ok=True)
