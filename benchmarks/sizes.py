"""Time of every default path at common sizes, and how time and memory grow with the picture.

    python benchmarks/sizes.py [--largest SIDE]

Pictures are single precision, measured at 25 %. Memory is read from Linux's /proc.
"""

import argparse
import math
import multiprocessing
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from _measure import ITERATIONS, Row, best_times, camera, duration, fixed_work, print_table, timed

import csimage as cs

SHAPES = (64, 64), (256, 256), (321, 481), (1024, 1024)


def default_paths(shape: tuple[int, int]) -> dict[str, Callable[[], object]]:
    x = camera(shape)
    lowpass, random = (cs.Hadamard(shape, 0.25, order=order) for order in ("lowpass", "random"))
    kspace = cs.mri.simulate(x, cs.mri.mask(shape, 4), sigma=0.005)
    paths: dict[str, Callable[[], object]] = {
        "Hadamard @ x": lambda: lowpass @ x,
        "dct": partial(cs.dct, x),
        "auto, low-pass": partial(cs.reconstruct, lowpass @ x, lowpass),
        "auto, random": partial(cs.reconstruct, random @ x, random),
    }
    for method in "iht", "cosamp", "tv", "patch", "nonlocal":
        solve = partial(cs.reconstruct, random @ x, random, method, sigma=0, progress=False)
        paths[f"{method}, random, sigma=0"] = solve
    return paths | {"MRI, 8 coils, maps included": partial(cs.mri.reconstruct, kspace)}


def time_rows(shapes: list[tuple[int, int]]) -> Iterator[Row]:
    columns = [default_paths(shape) for shape in shapes]
    for name in columns[0]:
        works = [column[name] for column in columns]
        yield name, *map(duration, best_times(*works, rounds=1, turn=0.5))


def resident_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", status)[0])


def growth(method: str, side: int) -> str:
    """Measure the operator, the data and a solve. The process must be new: freed memory stays."""
    x = np.kron(camera((256, 256)), np.ones((side // 256,) * 2, np.float32))
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident_bytes("VmRSS")
    A = cs.Hadamard(x.shape, 0.25, order="random")
    solve = partial(cs.reconstruct, A @ x, A, method, **fixed_work(method, x))
    first = timed(solve)[1]
    memory = (resident_bytes("VmHWM") - before) / x.size
    seconds = min(first, *best_times(solve, rounds=1)) if first < 1 else first
    return f"{1e9 * seconds / (ITERATIONS * x.size * math.log2(x.size)):.2f} ns, {memory:.0f} B"


def growth_rows(sides: list[int]) -> Iterator[Row]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for method in "iht", "cosamp", "tv", "patch":
            yield method, *(pool.apply(growth, (method, side)) for side in sides)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=4096, help="the longest side to try")
    largest = parser.parse_args().largest
    shapes = [shape for shape in SHAPES if max(shape) <= largest]
    print_table("Time", ["work", *(f"{h}×{w}" for h, w in shapes)], time_rows(shapes))
    sides = [side for side in (256, 1024, 2048, 4096) if side <= largest]
    title = f"Time per iteration and N log₂ N over {ITERATIONS} iterations; peak bytes a pixel"
    print_table(title, ["method", *(f"{side}²" for side in sides)], growth_rows(sides))


if __name__ == "__main__":
    main()
