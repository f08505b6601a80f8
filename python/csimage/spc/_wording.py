"""Wording that the camera's messages share."""

from __future__ import annotations


def option(name: str, value: object = None) -> str:
    """Spell an option for Python and for the command line, since a message may reach either."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name}= ({flag})"
    return f"{name}={value!r} ({flag if value is True else f'{flag} {value}'})"
