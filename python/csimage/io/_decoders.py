"""Image files as brightness: TIFF through tifffile, the other formats through Pillow."""

from __future__ import annotations

import struct
import warnings
from typing import Any, BinaryIO

import numpy as np

from .._checks import Array
from ._png16 import decode_png16, is_png16
from ._reading import DEFLATE_RATIO, file_size, require_room
from ._samples import grey_if_possible, to_brightness, upright, without_alpha

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PILLOW_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM", "TIFF")
_ORIENTATION = 274  # the tag's number in EXIF and TIFF


def decode(file: BinaryIO) -> Array:
    """Return the image in a file of any known format, whatever its name."""
    is_tiff = file.read(4) in _TIFF_SIGNATURES
    file.seek(0)
    return _decode_tiff(file) if is_tiff else _decode_with_pillow(file)


def _most_pixels(file: BinaryIO) -> int:
    """A bound for compressed files: one-bit pixels fully deflated, or a plain picture in WebP."""
    return 8 * DEFLATE_RATIO * file_size(file) + 2**24


def _decode_with_pillow(file: BinaryIO) -> Array:
    from PIL import Image, ImageSequence, UnidentifiedImageError

    file.seek(0)
    is_deep = is_png16(file.read(32))
    try:
        picture = Image.open(file, formats=_PILLOW_FORMATS)
    except UnidentifiedImageError:
        known = ", ".join(_PILLOW_FORMATS)
        raise ValueError(
            f"it is damaged or of an unknown format; expected {known} or .npy"
        ) from None
    except Image.DecompressionBombError as error:
        raise ValueError(f"its header claims too large a picture ({error})") from None
    require_room("the image", picture.size[::-1], 1, _most_pixels(file))
    if is_deep:
        file.seek(0)
        image = to_brightness(decode_png16(file.read()))
        image = without_alpha(image) if image.shape[2:] in ((2,), (4,)) else image
    elif picture.format == "TIFF":
        pages = [_brightness(page) for page in ImageSequence.Iterator(picture)]
        image = pages[0] if len(pages) == 1 else np.stack(pages, axis=2)
    else:
        if picture.format == "PPM" and picture.mode == "RGB" and _is_deep_ppm(picture):
            _warn_of_lost_bits(file, "convert it to PNG or TIFF")
        image = _brightness(picture)
    return upright(image, picture.getexif().get(_ORIENTATION))


def _brightness(picture: Any) -> Array:
    if picture.mode == "F" or picture.mode.startswith("I"):
        return to_brightness(np.array(picture), 65535 if picture.format == "PPM" else None)
    mode = "L" if picture.mode in ("1", "L", "LA") else "RGB"
    if picture.has_transparency_data:
        image = without_alpha(to_brightness(np.asarray(picture.convert(mode + "A"))))
    else:
        image = to_brightness(np.asarray(picture.convert(mode)))
    return grey_if_possible(image) if picture.mode in ("P", "PA") else image


def _is_deep_ppm(picture: Any) -> bool:
    largest = picture.tile[0][3][-1]  # the decoder's last argument, unless it is 255
    return isinstance(largest, int) and largest > 255


def _warn_of_lost_bits(file: BinaryIO, cure: str) -> None:
    warnings.warn(f"only 8 bits of each colour in {file.name} are read; {cure}", stacklevel=5)


def _decode_tiff(file: BinaryIO) -> Array:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        _require_every_page(tiff, file)
        series = tiff.series[0]
        page = series.keyframe
        if not _suits_tifffile(page):
            if page.bitspersample > 8 and page.samplesperpixel > 1:
                _warn_of_lost_bits(file, "install imagecodecs, or save it uncompressed")
            return _decode_with_pillow(file)
        if page.compression == tifffile.COMPRESSION.NONE:
            require_room("the image", series.shape, 1, 8 * file_size(file) / page.bitspersample)
        require_room("the image", series.shape, 1, _most_pixels(file))
        samples, axes = series.asarray(), series.axes
        alike = [other for other in tiff.series if other.shape == series.shape]
        if len(alike) > 1:  # pages that were appended one by one
            samples, axes = np.stack([other.asarray() for other in alike]), "I" + axes
        # Rows and columns come first and a pixel's samples last, with any pages between.
        rank = {"Y": 0, "X": 1, "S": 3}
        samples = samples.transpose(sorted(range(len(axes)), key=lambda i: rank.get(axes[i], 2)))
        return upright(_tiff_brightness(samples, page), page.tags.valueof(_ORIENTATION))


def _require_every_page(tiff: Any, file: BinaryIO) -> None:
    """Refuse a chain of pages that leads out of the file, which tifffile only logs."""
    if len(tiff.pages):
        file.seek(tiff.pages.next_page_offset)
        if struct.unpack(tiff.tiff.offsetformat, file.read(tiff.tiff.offsetsize)) == (0,):
            return
    raise ValueError("pages are missing: it is truncated or damaged; copy or write it again")


def _suits_tifffile(page: Any) -> bool:
    """Without the package imagecodecs, tifffile knows few compressions and sample sizes."""
    from tifffile import PHOTOMETRIC, TIFF

    plain = PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE
    return (
        page.photometric in plain
        and page.bitspersample in (1, 8, 16, 32, 64, 128)
        and page.compression in TIFF.DECOMPRESSORS
        and page.predictor in (1, 2)
    )


def _tiff_brightness(samples: Array, page: Any) -> Array:
    from tifffile import EXTRASAMPLE, PHOTOMETRIC

    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = page.colormap.T
        if palette.max() > 255 and not (palette % 256).any():  # 8-bit colours, shifted up
            palette = palette // 256
        colours = to_brightness(palette, 255 if palette.max() <= 255 else 65535)
        indices = samples[..., 0] if page.samplesperpixel > 1 else samples
        return grey_if_possible(colours[indices.astype(np.intp)])
    image = to_brightness(samples)
    if page.photometric == PHOTOMETRIC.MINISWHITE and samples.dtype.kind in "bu":
        image = 1 - image
    if tuple(page.extrasamples) in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,)):
        return without_alpha(image, premultiplied=page.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA)
    return image
