"""HEIC, as phones write it. libheif decodes it at its full bit depth, in the decoders' process."""

from typing import IO, NamedTuple

from PIL import Image

from progeny_publish.model.dental.orientation import Size
from progeny_publish.pictures.codecs.decoder_process import run_decoder
from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.heif import Container, heif_header, with_profile_and_history
from progeny_publish.pictures.raster import Raster, deinterleave, from_bands, turned

_METHOD = "ISO_23008_2"
_REMEDY = "export it as JPEG or PNG, or install progeny-publish again"


class _Shown(NamedTuple):
    """The main picture as libheif gives it, with its orientation applied."""

    size: Size
    channels: int
    bits: int
    samples: bytes


def read_header(stream: IO[bytes]) -> Header:
    """The main picture's size, orientation and date."""
    container = Container(stream.read())
    shown = _run_libheif(container)
    stored_size = container.primary.turn().inverse.size(shown.size)
    return heif_header(container, stored_size, colour=shown.channels > 2)


def decode(data: bytes, page: int) -> Raster:
    """The main picture as it is stored."""
    container = Container(data)
    (width, height), channels, bits, _ = _run_libheif(container)
    mode, sample_bytes = ("L", 1) if bits == 8 else ("I;16", 2)
    shown = _run_libheif(container, width * height * channels * sample_bytes)
    planes = deinterleave(shown.samples, channels, sample_bytes)
    # libheif applies the orientation. Undo it, since `to_picture` applies it for every format.
    back = container.primary.turn().inverse
    bands = [turned(Image.frombytes(mode, shown.size, plane), back) for plane in planes]
    raster = from_bands(bands, 3 if len(bands) > 2 else 1, 2**bits - 1)
    return with_profile_and_history(raster, container, len(data), _METHOD)


def _run_libheif(container: Container, expected_bytes: int = 0) -> _Shown:
    """The main picture, with no samples unless some are expected. Raises ValueError if it is damaged."""
    stream = container.without_metadata()
    answer = run_decoder("libheif", stream, expected_bytes, _REMEDY, with_samples=expected_bytes > 0)
    if answer.error:
        raise ValueError(answer.error)
    width, height = answer.details["size"]
    return _Shown((width, height), answer.details["channels"], answer.details["bits"], answer.samples)
