"""Reading a grey picture as values of u."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.errors import InputError

if TYPE_CHECKING:
    from PIL.Image import Image

MAX_PIXELS = 4096**2
SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif", ".pgm", ".pbm")
_FORMATS = ("PNG", "TIFF", "JPEG", "BMP", "GIF", "PPM")
_BITS, _PHOTOMETRIC, _SAMPLE_FORMAT = 258, 262, 339  # TIFF's tags
_AS_GREY = "Save it as a grey image of 8 or 16 bits without alpha"


def read_image(path: Path, greys: tuple[float, ...] | None) -> Floats:
    """Read a picture as u with the axes (x, y). `greys` has the u of black and of white.

    x runs to the right and y upwards, as in a plot.
    """
    from PIL import Image, ImageOps

    if greys is None:
        raise InputError(f"{path} is an image. Give initial.range = [u of black, u of white]")
    too_large = InputError(
        f"{path} has more pixels than the limit of {MAX_PIXELS:,}. Scale it down"
    )
    try:
        # Given a path, Pillow 13 scrambles an uncompressed TIFF that is stored on its side.
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(file, formats=_FORMATS) as picture:  # reads only the header
                if picture.width * picture.height > MAX_PIXELS:
                    raise too_large
                white = _white_level(path, picture)
                levels = _levels(path, ImageOps.exif_transpose(picture), white)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Image.UnidentifiedImageError:
        raise InputError(f"{path} is damaged or is no image. Save it again as PNG") from None
    except Exception as error:  # decoders raise many kinds
        raise InputError(f"{path} is damaged or is no image ({error})") from None
    if min(levels.shape) < 2:
        raise InputError(f"{path} must be at least two pixels wide and high")
    share = np.ascontiguousarray(levels[::-1].T) / white
    return greys[0] * (1 - share) + greys[1] * share


def _white_level(path: Path, picture: "Image") -> int:
    """Return the level of white in a picture of 8 or 16 bits.

    Refuse pixels that Pillow would cut to 8 bits, or that have no fixed levels of black and white.
    """
    if (frames := getattr(picture, "n_frames", 1)) > 1:
        raise InputError(f"{path} holds {frames} pictures. Save one of them by itself")
    tags = getattr(picture, "tag_v2", {})
    if picture.mode.startswith("I"):
        found = tags.get(_BITS, (16,)), tags.get(_PHOTOMETRIC, 1), tags.get(_SAMPLE_FORMAT, (1,))
        if found == ((16,), 1, (1,)):
            return 2**16 - 1
    elif picture.mode != "F" and ";16" not in str(getattr(picture, "tile", "")):
        return 2**8 - 1
    raise InputError(f"{path} has a kind of pixel that pch does not read. {_AS_GREY}, or use .npy")


def _levels(path: Path, picture: "Image", white: int) -> np.ndarray:
    """Return each pixel's grey level, and refuse colour and transparency."""
    if white > 255:
        grey = np.asarray(picture)
        faults = {"is transparent": grey == picture.info.get("transparency", -1)}
    else:
        grey, green, blue, alpha = np.moveaxis(np.asarray(picture.convert("RGBA")), -1, 0)
        faults = {"is transparent": alpha < 255, "has colour": (grey != green) | (grey != blue)}
    for fault, pixels in faults.items():
        if pixels.any():
            row, column = np.unravel_index(pixels.argmax(), pixels.shape)
            raise InputError(f"{path} {fault} at column {column}, row {row}. {_AS_GREY}")
    return grey
