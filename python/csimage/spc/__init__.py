"""The single-pixel camera: simulate one, or take a real bench from pattern files to a picture."""

from ._camera import Camera
from ._export import export_patterns, export_test_patterns
from ._pattern_files import read_patterns
from ._readings import read_readings
from ._scan import Scan
from ._sweep import Sweep, sweep

__all__ = [
    "Camera",
    "Scan",
    "Sweep",
    "export_patterns",
    "export_test_patterns",
    "read_patterns",
    "read_readings",
    "sweep",
]
