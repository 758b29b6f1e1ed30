"""How a formula refuses numbers that it does not hold for."""

from __future__ import annotations

from sharpbounds.lp.base.errors import InputError


def require(condition: object, need: str) -> None:
    if not condition:
        raise InputError(f"this formula needs {need}")
