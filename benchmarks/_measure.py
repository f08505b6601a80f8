"""Timing, pictures and tables for all the benchmarks."""

import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import skimage.data
from numpy.typing import NDArray
from skimage.transform import resize

import csimage as cs

Array: TypeAlias = NDArray[Any]
Row: TypeAlias = Sequence[object]
Answer = TypeVar("Answer")

ITERATIONS = 10
_SUFFIXES = ".bmp", ".jpeg", ".jpg", ".png", ".tif", ".tiff"


def timed(work: Callable[[], Answer]) -> tuple[Answer, float]:
    """Return the answer of one call, and its seconds."""
    start = time.perf_counter()
    answer = work()
    return answer, time.perf_counter() - start


def best_times(*works: Callable[[], object], rounds: int = 3, turn: float = 0.1) -> list[float]:
    """Return the least seconds of each. They take turns, so that a busy spell hits all alike."""
    best = [np.inf] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            end = time.perf_counter() + turn
            while time.perf_counter() < end:
                best[index] = min(best[index], timed(work)[1])
    return best


def fixed_work(method: str, x: Array) -> dict[str, Any]:
    """Return options under which a method runs just ITERATIONS, with nothing to estimate."""
    sparsity = {"sparsity": x.size // 32} if method in ("iht", "cosamp") else {}
    return {"sigma": 0, "tol": 0, "max_iter": ITERATIONS, **sparsity}


def duration(seconds: float) -> str:
    if seconds < 0.9995e-3:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def print_table(title: str, header: Row, rows: Iterable[Row]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    info = cs.info()
    print(f"\n{title} ({info['isa']}, {info['workers']} threads)\n")
    print("|", " | ".join(map(str, header)), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def camera(shape: tuple[int, int]) -> Array:
    """Return scikit-image's photographer in single precision, within [0, 1]."""
    return np.asarray(resize(skimage.data.camera(), shape), np.float32)


def grey_pictures(folder: Path | None) -> list[Array]:
    """Return a folder's pictures, or else four of scikit-image's at 256²."""
    if folder is None:
        names = "camera", "astronaut", "brick", "coins"
        pictures = [resize(getattr(skimage.data, name)(), (256, 256)) for name in names]
    else:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES)
        if not paths:
            raise SystemExit(f"{folder} holds no pictures ({', '.join(_SUFFIXES)})")
        pictures = [cs.read_image(path) for path in paths]
    luma = [0.299, 0.587, 0.114]
    return [np.asarray(x @ luma if x.ndim == 3 else x, np.float32) for x in pictures]
