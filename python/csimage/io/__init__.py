"""Image files, and the container for operators and scans."""

from ._container import load, save
from ._images import read_image, write_image

__all__ = ["load", "read_image", "save", "write_image"]
