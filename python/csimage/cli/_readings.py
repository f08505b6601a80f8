"""The options that turn a detector's log and its patterns into a scan."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .. import spc
from ..spc._patterns import SCHEMES
from ._options import given, refuse, size

_FILE_OPTIONS = ("columns", "variable", "delimiter", "decimal", "encoding", "skip_rows")
_DETECTOR_OPTIONS = ("samples", "settle", "gain", "background", "scale", "contrast", "saturation")
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --patterns, and the options of the readings' file, the detector and the corrections."""
    add = parser.add_argument_group("patterns, for a file of readings").add_argument
    add(
        "--patterns",
        type=Path,
        metavar="PATH",
        help="the folder that 'csimage patterns' wrote, a folder of images, or a matrix file",
    )
    add("--scheme", choices=SCHEMES, help="what a reading is (default: as the patterns suggest)")
    add("--size", type=size, metavar="WxH", help="the picture's size, for your own patterns")
    add("--column-major", action="store_true", help="the matrix's rows are flattened as in MATLAB")

    add = parser.add_argument_group("file of readings (only where it is ambiguous)").add_argument
    add("--columns", type=_columns, metavar="A,B", help="headings, or positions counted from 0")
    add("--variable", metavar="NAME", help="the array in a .mat or .npz file")
    add("--delimiter", type=lambda text: _DELIMITERS.get(text, text), help="a character, or tab")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="the text's encoding")
    add("--skip-rows", type=int, metavar="N", help="lines to pass over at the top")

    add = parser.add_argument_group("detector").add_argument
    add("--samples", type=float, metavar="N", help="samples logged for each exposure, to average")
    add("--settle", type=int, metavar="N", help="of those, the ones to skip while mirrors settle")
    add("--gain", type=float, help="the reading of one photon, which then gives the noise")
    add("--background", type=float, help="the reading in the dark")
    add("--scale", type=float, help="the reading of one white pixel; -1 if the detector inverts")
    add("--contrast", type=float, help="the mirrors' ratio of on to off")
    add("--saturation", type=float, help="the reading at which the detector saturates")

    add = parser.add_argument_group("corrections").add_argument
    add("--correct-drift", action="store_true", help="divide out slow changes of the lamp")
    add("--no-balance", action="store_true", help="do not look for a constant in the readings")


def scan_from_readings(path: Path, arguments: argparse.Namespace) -> spc.Scan:
    """Return the scan that the file of readings and the options describe."""
    if arguments.patterns is None:
        path.stat()  # a missing file is the first thing to report
        raise ValueError(
            f"{path} is no stored scan; for a file of readings, name the patterns that were "
            "shown with --patterns"
        )
    readings = spc.read_readings(path, **given(arguments, _FILE_OPTIONS))
    A, scheme = spc.read_patterns(
        arguments.patterns, size=arguments.size, column_major=arguments.column_major
    )
    return spc.Scan(readings, A, arguments.scheme or scheme, **given(arguments, _DETECTOR_OPTIONS))


def correction_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for `Scan.reconstruct`, for stored scans too."""
    return {"drift": arguments.correct_drift, "balance": False if arguments.no_balance else None}


def refuse_unused(arguments: argparse.Namespace) -> None:
    """Refuse the options for readings beside a stored scan, unless other inputs may use them."""
    if arguments.patterns is None:
        names = "scheme", "size", "column_major", *_FILE_OPTIONS, *_DETECTOR_OPTIONS
        refuse(arguments, names, "is for a file of readings; leave it out for a stored scan")


def _columns(text: str) -> list[int | str]:
    return [int(part) if part.isdecimal() else part for part in map(str.strip, text.split(","))]
