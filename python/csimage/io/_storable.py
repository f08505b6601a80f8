"""How operators and scans hand their state to the container."""

from __future__ import annotations

from typing import Any, ClassVar, Self

KINDS: dict[str, type[Storable]] = {}


class Storable:
    """Something that `save` can write. A subclass names its `kind`, which files then carry."""

    _kind: ClassVar[str | None] = None

    def __init_subclass__(cls, kind: str | None = None) -> None:
        cls._kind = kind
        if kind is not None:
            KINDS[kind] = cls

    def _state(self) -> dict[str, Any]:
        """Return JSON values, arrays and other storables by name."""
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild from `_state`, checking it as a user's input: files can be damaged."""
        return cls(**state)
