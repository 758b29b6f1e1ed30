"""The `sharpbounds` command."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress

from sharpbounds import __version__
from sharpbounds.lp.base.errors import InconsistentFacts, InputError, SharpBoundsError, VerificationError

from . import bounding, modelling, sums, tabular
from .output import notes_last

_STATUS = {VerificationError: 1, InputError: 2, InconsistentFacts: 3, SharpBoundsError: 4}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="sharpbounds",
        description="The narrowest range that a premium, tail probability, VaR or TVaR can have, with a proof.",
        epilog="Exit status: 1 for a failed verification, 2 for bad input, 3 for inconsistent facts, "
        "4 if no trustworthy answer was reached.",
    )
    top.add_argument("--version", action="version", version=f"sharpbounds {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (bounding, tabular, modelling, sums):
        module.add_commands(commands)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            if sys.stdout is None:
                raise InputError("standard output is closed; send it to a file or to /dev/null")
            args = _parsed(sys.argv[1:] if argv is None else argv)
            with notes_last():
                args.run(args)
        finally:  # --help leaves by SystemExit
            if sys.stdout is not None:
                sys.stdout.flush()
    except SharpBoundsError as error:
        failed = "verification failed: " if isinstance(error, VerificationError) else ""
        print(f"sharpbounds: {failed}{error}", file=sys.stderr)
        return next(status for kind, status in _STATUS.items() if isinstance(error, kind))
    except KeyboardInterrupt:
        print("sharpbounds: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`
        _abandon_output()
        return 141
    except OSError as error:  # files have errors of their own, so this is most often a full disk behind a stream
        _abandon_output()
        with suppress(OSError):
            print(
                f"sharpbounds: cannot write {error.filename or 'the output'}: {error.strerror or error}",
                file=sys.stderr,
            )
        return _STATUS[InputError]
    return 0


def _parsed(words: Sequence[str]) -> argparse.Namespace:
    # A leading space keeps argparse from taking a value such as -5:5 for an option.
    top, spaced = parser(), [" " + word if re.match(r"-([0-9.(]|inf|[EP][(\[])", word) else word for word in words]
    args, rest = top.parse_known_args(spaced)
    if rest and (not hasattr(args, "targets") or any(word.startswith("-") for word in rest)):
        top.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:  # argparse takes targets only up to the first option
        args.targets = [*args.targets, *rest]
    if getattr(args, "strict_json", False):
        args.json = args.json or not getattr(args, "out", None) or args.out == "-"
    return args


def _abandon_output() -> None:
    """Python would try to write it again, and complain, on its way out."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
