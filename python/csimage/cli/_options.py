"""Options that several commands share. Each `add_*` has a function that reads it back."""

from __future__ import annotations

import argparse
import re
from typing import Any, TypeAlias

from .._checks import Shape
from ..operators import DCT, Bernoulli, Hadamard, Operator

Subparsers: TypeAlias = "argparse._SubParsersAction[Any]"

_SOLVER_OPTIONS = ("sigma", "bounds", "max_iter", "tol", "workers", "sparsity", "basis", "weight")


def add_sensing_options(
    parser: argparse.ArgumentParser, *, kinds: tuple[str, ...], order: str = "lowpass"
) -> None:
    """Add --sensing (one of `kinds`, by default the first), --rate, --order and --seed."""
    group = parser.add_argument_group("patterns")
    group.add_argument(
        "--sensing", choices=kinds, default=kinds[0], help="the patterns (default: %(default)s)"
    )
    group.add_argument(
        "--rate",
        type=fraction,
        default=0.25,
        help="patterns per pixel, such as 0.1 or 10%% (default: %(default)s)",
    )
    group.add_argument(
        "--order",
        help="which patterns come first: lowpass, zigzag, cake, sequency, natural or random "
        f"(default: {order})",
    )
    parser.set_defaults(usual_order=order)  # kept apart, since Bernoulli refuses a given one
    group.add_argument("--seed", type=int, default=0, help="fixes all that is random (default: 0)")


def sensing_operator(arguments: argparse.Namespace, shape: Shape) -> Operator:
    """Return the operator that the sensing options describe, for images of `shape`."""
    if arguments.sensing == "bernoulli":
        if arguments.order is not None:
            raise ValueError("Bernoulli patterns have no order; leave out --order")
        return Bernoulli(shape, arguments.rate, seed=arguments.seed)
    kind = {"hadamard": Hadamard, "dct": DCT}[arguments.sensing]
    order = arguments.order or arguments.usual_order
    return kind(shape, arguments.rate, order=order, seed=arguments.seed)


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    """Add --method and the options of `reconstruct`."""
    add = parser.add_argument_group("reconstruction (none is needed)").add_argument
    add(
        "--method",
        default="auto",
        help="auto (the default), nonlocal (the best picture), patch, tv, lasso, bp, iht, htp, "
        "cosamp, omp or lstsq",
    )
    add("--sigma", type=float, help="the noise of a measurement; 0 if exact (default: estimated)")
    add(
        "--bounds",
        nargs=2,
        type=_bound,
        metavar=("LOW", "HIGH"),
        help="keep the result within these; either may be 'none'",
    )
    add("--max-iter", type=int, metavar="N", help="the most iterations")
    add("--tol", type=float, help="stop at this relative change; 0 runs all iterations")
    add("--sparsity", type=int, metavar="S", help="coefficients that a greedy method keeps")
    add("--basis", help="a wavelet's name, dct or identity, for the sparse methods")
    add("--weight", type=float, help="the weight of the penalty in tv and lasso")
    add("--workers", type=int, metavar="N", help="threads (default: all CPUs)")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for `reconstruct`: `method`, and the options that the user gave."""
    given = {name: getattr(arguments, name) for name in ("method", *_SOLVER_OPTIONS)}
    if given["bounds"] is not None:
        given["bounds"] = tuple(given["bounds"])
    return {name: value for name, value in given.items() if value is not None}


def fraction(text: str) -> float:
    """Parse "0.25" or "25%"."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def size(text: str) -> tuple[int, int]:
    """Parse "64", or a width and height such as "640x480", into (rows, columns)."""
    match = re.fullmatch(r"(\d+)(?:[x×](\d+))?", text.strip().lower())
    if match is None:
        raise argparse.ArgumentTypeError(f"expected N or WIDTHxHEIGHT such as 64x48, got {text!r}")
    return int(match[2] or match[1]), int(match[1])


def _bound(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or 'none', got {text!r}") from None
