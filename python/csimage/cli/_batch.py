"""Running a command on many inputs, so that one bad file does not lose the other results."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from .._progress import Progress
from ..io._atomic import require_writable
from ._report import MISTAKE, USER_ERRORS, Figures, brief_warnings, complain, report


def add_files(parser: argparse.ArgumentParser, *, inputs: str, output: str) -> None:
    """Add the inputs, -o and --json, given the help texts of the first two."""
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help=inputs)
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help=f"{output}. For several inputs, a folder or a name with {{}} for each input's name. "
        "Default: named after the input, in the current folder",
    )
    add_json(parser)


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add --json."""
    parser.add_argument("--json", action="store_true", help="print each result as a JSON line")


def run_batch(
    arguments: argparse.Namespace, work: Callable[[Path, Path], Figures], *, suffix: str
) -> int:
    """Call `work(source, target)` for the files of `add_files`, and return the exit status.

    `suffix` is that of the outputs which the user did not name.
    """
    targets = _targets(arguments.inputs, arguments.output, suffix)

    def convert(source: Path) -> Figures:
        target = targets[source]
        if len(targets) > 1 or target != Path(arguments.output or ""):
            source.stat()  # a mistyped input leaves no empty folder behind
            target.parent.mkdir(parents=True, exist_ok=True)
        require_writable(target)  # before the work, which may be long
        return {"output": target, **work(source, target)}

    return for_each(list(targets), convert, as_json=arguments.json)


def for_each(sources: Sequence[Path], work: Callable[[Path], Figures], *, as_json: bool) -> int:
    """Report `work(source)` or its error for every source, and return the exit status."""
    status = 0
    several = len(sources) > 1
    with Progress(len(sources), "files", None if several else False) as progress:
        for source in sources:
            try:
                with brief_warnings(f"{source}: " if several else ""):
                    figures = work(source)
            except USER_ERRORS as error:
                complain(error, source)
                status = MISTAKE
            else:
                report({"input": source, **figures}, as_json)
            progress.advance()
    return status


def require_distinct(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over an input."""
    places = {source.resolve() for source in inputs}
    for output in outputs:
        if output.resolve() in places:
            raise ValueError(f"the output {output} is also an input; name another with -o")


def _targets(sources: Sequence[Path], output: str | None, suffix: str) -> dict[Path, Path]:
    """Name every output before any work starts, and refuse names that would lose a file."""
    targets = {source: _target(source, output, suffix, len(sources) > 1) for source in sources}
    require_distinct(targets.values(), sources)
    taken: dict[Path, Path] = {}
    for source, target in targets.items():
        first = taken.setdefault(target.resolve(), source)
        if first != source:
            raise ValueError(
                f"{first} and {source} would both be written to {target}; "
                "rename one or run them separately"
            )
    return targets


def _target(source: Path, output: str | None, suffix: str, several: bool) -> Path:
    name = source.stem + suffix
    if output is None:
        return Path(name)
    if "{}" in output:
        return Path(output.replace("{}", source.stem))
    path = Path(output)
    if path.is_dir() or output.endswith(("/", os.sep)) or (several and not path.suffix):
        return path / name
    if several:
        raise ValueError(
            f"-o {output} names one file for several inputs; give a folder, or a name with {{}} "
            f"such as 'results/{{}}{path.suffix}'"
        )
    return path
