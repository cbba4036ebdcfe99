"""Fields in files: .npy arrays, and PNG or JPEG images."""

import io
import tokenize
import warnings
from pathlib import Path

import numpy as np

from shiftwatch.batch.regions.field import Field, as_field, check_shape
from shiftwatch.errors import InputError
from shiftwatch.stats.design import Floats
from shiftwatch.writing import write_whole

NPY_MARK = b"\x93NUMPY"
IMAGE_MARKS = (b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff")
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg")
OTHER_SUFFIXES = (".npz", ".tif", ".tiff", ".gif", ".bmp", ".webp", ".heic")
JPEG_QUALITY = 95


def read_field(path: Path) -> Field | None:
    """The array or the image in a file, known by its first bytes. None if it may be a table."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(8)
    try:
        if start.startswith(NPY_MARK):
            return _read_array(path)
        if start.startswith(IMAGE_MARKS):
            return _read_image(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if path.suffix.lower() in (".npy", *IMAGE_SUFFIXES, *OTHER_SUFFIXES):
        raise InputError(f"{path} does not hold a .npy array, a PNG image or a JPEG image")
    return None


def _read_array(path: Path) -> Field:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)  # mapped, so its size is checked unread
    except (ValueError, TypeError, EOFError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"the array is damaged, or is not of numbers ({error})") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"the array holds {array.dtype}, not real numbers")
    check_shape(array.shape)
    return as_field(np.array(array))


def _read_image(path: Path) -> Field:
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=("PNG", "JPEG")) as stored:
            is_grey = Image.getmodebase(stored.mode) == "L"
            check_shape((*stored.size, 1 if is_grey else 3))
            image = ImageOps.exif_transpose(stored)
            if image.mode.startswith("I"):  # 16-bit grey, which a conversion would clip
                pixels = np.atleast_3d(np.asarray(image, dtype=np.float64))
            else:
                with_alpha = np.asarray(image.convert("LA" if is_grey else "RGBA"))
                pixels = np.where(with_alpha[..., -1:] > 0, with_alpha[..., :-1], np.nan)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError("the image is far too large") from None
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"the image is damaged ({error})") from None
    names = ("grey",) if is_grey else ("red", "green", "blue")
    return as_field(Field(np.ascontiguousarray(pixels.swapaxes(0, 1)), names, ("x", "y"), is_image=True))


def check_output(path: Path, field: Field) -> None:
    """Refuse a path that the fitted field could not be written to, before the work starts."""
    if path.suffix.lower() not in (".npy", *IMAGE_SUFFIXES):
        raise InputError(f"{path} must end in .npy, .png, .jpg or .jpeg")
    if path.suffix.lower() != ".npy" and len(field.names) not in (1, 3):
        raise InputError(f"an image needs 1 or 3 channels, not {len(field.names):,}: write a .npy file")


def write_field(path: Path, values: Floats, field: Field) -> None:
    """Write `values[w, h, channel]`, which were fitted to `field`, as an array or as an image."""
    check_output(path, field)
    suffix, content = path.suffix.lower(), io.BytesIO()
    if suffix == ".npy":
        np.save(content, values)
    else:
        _save_image(content, values, field, is_png=suffix == ".png")
    write_whole(path, content.getvalue())


def _save_image(file: io.BytesIO, values: Floats, field: Field, is_png: bool) -> None:
    from PIL import Image

    levels = np.nan_to_num(np.atleast_3d(values if field.is_image else _stretched(values)))
    is_deep = field.is_image and np.nanmax(field.values) > 255
    if is_deep and not is_png:
        levels /= 257
    pixels = np.rint(levels).astype(np.uint16 if is_deep and is_png else np.uint8).swapaxes(0, 1)
    image = Image.fromarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)
    image.save(file, "PNG" if is_png else "JPEG", quality=JPEG_QUALITY)


def _stretched(values: Floats) -> Floats:
    low, high = np.nanmin(values), np.nanmax(values)
    return 255 * (values - low) / (high - low or 1.0)
