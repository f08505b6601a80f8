"""Make the small sample files in this folder: `python data/make_samples.py [FOLDER]`."""

import sys
from collections.abc import Callable
from pathlib import Path

MAKERS: list[Callable[[Path], None]] = []


def sample(maker: Callable[[Path], None]) -> Callable[[Path], None]:
    """Register a function that writes its files into the folder it is given."""
    MAKERS.append(maker)
    return maker


@sample
def camera_scan_and_readings(folder: Path) -> None:
    """Write a simulated scan, and a log for `csimage patterns --size 32 --rate 0.5`."""
    import csimage as cs
    from skimage import data, transform

    scene = transform.downscale_local_mean(data.camera(), 8) / 255
    camera = cs.spc.Camera(cs.Hadamard(scene.shape, 0.25), photons=1e5, bits=16, contrast=500)
    cs.save(folder / "scan.npz", camera.capture(scene))

    camera = cs.spc.Camera(cs.Hadamard((32, 32), 0.5), photons=1e4, ambient=20)
    volts = camera.capture(transform.downscale_local_mean(scene, 2)).readings / 1e6
    rows = [f"{0.002 * number:.3f},{value:.5f}" for number, value in enumerate(volts)]
    lines = ["# Simulated photodiode: 512 patterns and their complements", "Time (s),Signal (V)"]
    (folder / "readings.csv").write_text("\n".join([*lines, *rows, ""]), encoding="utf-8")


if __name__ == "__main__":
    for make in MAKERS:
        make(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
