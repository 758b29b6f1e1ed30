"""The `sharpbounds` command."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence

from sharpbounds import __version__
from sharpbounds.lp.base.errors import InconsistentFacts, InputError, SharpBoundsError, VerificationError

from . import bounding, modelling, tabular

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
    for module in (bounding, tabular, modelling):
        module.add_commands(commands)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    # A leading space keeps argparse from taking a value such as -5:5 for an option.
    args = parser().parse_args([" " + word if re.match(r"-([0-9.(]|inf|[EP][(\[])", word) else word for word in words])
    try:
        args.run(args)
        sys.stdout.flush()
    except SharpBoundsError as error:
        failed = "verification failed: " if isinstance(error, VerificationError) else ""
        print(f"sharpbounds: {failed}{error}", file=sys.stderr)
        return next(status for kind, status in _STATUS.items() if isinstance(error, kind))
    except KeyboardInterrupt:
        print("sharpbounds: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
