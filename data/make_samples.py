"""Make the small sample files in this folder: `python data/make_samples.py [FOLDER]`."""

import sys
from collections.abc import Callable
from pathlib import Path

MAKERS: list[Callable[[Path], None]] = []


def sample(maker: Callable[[Path], None]) -> Callable[[Path], None]:
    """Register a function that writes its files into the folder it is given."""
    MAKERS.append(maker)
    return maker


if __name__ == "__main__":
    for make in MAKERS:
        make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
