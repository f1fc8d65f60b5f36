"""Recognising cameras' raw files, which hold sensor readings and a small preview but no finished picture."""

import re
from collections.abc import Sequence
from contextlib import suppress

from progeny_publish.model.errors import PictureError
from progeny_publish.model.picture import MAX_PAGES
from progeny_publish.pictures.formats.tags import Directory

RAW_SUFFIXES = {
    *(".3fr", ".arw", ".cr2", ".cr3", ".crw", ".dcr", ".dng", ".erf", ".fff", ".gpr", ".iiq", ".k25", ".kdc"),
    *(".mef", ".mos", ".mrw", ".nef", ".nrw", ".orf", ".pef", ".raf", ".rw2", ".rwl", ".sr2", ".srf", ".srw"),
    ".x3f",
}
_SIGNATURES = {
    "CR2": rb"II\*\0.{4}CR\x02\0",
    "CR3": rb".{4}ftypcrx ",
    "CRW": rb"II\x1a\0\0\0HEAPCCDR",
    "IIQ": rb"(II\*\0|MM\0\*).{4}(IIII.waR|MMMMRaw)",
    "MRW": rb"\0MRM",
    "ORF": rb"IIR[OS]\x08\0|MMOR\0\0",
    "RAF": rb"FUJIFILMCCD-RAW",
    "RW2": rb"IIU\0",
    "X3F": rb"FOVb",
}
# The other raw formats are TIFFs, and are named after the Make tag.
_FORMAT_OF_MAKE = {
    "canon": "CR2",
    "epson": "ERF",
    "hasselblad": "3FR",
    "kodak": "DCR",
    "nikon": "NEF",
    "pentax": "PEF",
    "ricoh": "PEF",
    "samsung": "SRW",
    "sony": "ARW",
}
_COMPRESSION, _PHOTOMETRIC, _MAKE, _SUB_DIRECTORIES, _DNG_VERSION = 259, 262, 271, 330, 50706
_RAW_PHOTOMETRICS = (32803, 34892)  # A colour filter array, and DNG's linear raw data.
_RAW_COMPRESSIONS = (32767, 32769, 32770, 32772, 34713, 65000, 65535)  # Camera makers' private codes.


def raw_refusal(format_name: str) -> PictureError:
    """The error for a raw file. `format_name` may be empty."""
    named = f" ({format_name})" if format_name else ""
    return PictureError(
        f"this is a camera's raw file{named}, not a finished picture; export it as JPEG or TIFF"
    )


def raw_format_of(start: bytes) -> str:
    """The name of the raw format whose signature starts the file, or nothing."""
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), "")


def refuse_raw_tiff(pages: Sequence[Directory], *, only_thumbnails: bool) -> None:
    """Raise PictureError if a TIFF holds raw sensor data, or has only thumbnails among its pages."""
    first = pages[0]
    directories = list(pages)
    for position in first.integers(_SUB_DIRECTORIES)[:MAX_PAGES]:
        with suppress(EOFError):
            directories.append(Directory(first.file, position))
    is_dng = _DNG_VERSION in first.entries
    if any(map(_holds_sensor_data, directories)) or (is_dng and only_thumbnails):
        make = first.text(_MAKE).lower()
        names = (name for maker, name in _FORMAT_OF_MAKE.items() if maker in make)
        raise raw_refusal("DNG" if is_dng else next(names, ""))
    if only_thumbnails and _SUB_DIRECTORIES in {*first.entries, *first.broken}:
        raise PictureError(
            "only a thumbnail can be read, as in a camera's raw file; export it as JPEG or TIFF"
        )


def _holds_sensor_data(tags: Directory) -> bool:
    return tags.integer(_PHOTOMETRIC) in _RAW_PHOTOMETRICS or tags.integer(_COMPRESSION) in _RAW_COMPRESSIONS
