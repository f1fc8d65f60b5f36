"""Telling the black bands of a finished picture from the zeros that an incomplete copy leaves.

A copy that reserves its space first is full of zeros where it has not yet written, and may well decode.
An uncompressed radiograph that was collimated has long runs of zeros too, but only along its edges.
"""

import re
from collections.abc import Iterator

from progeny_publish.pictures.formats import PDF, STL_HEADER_BYTES, Rows, format_of

_SUSPECT_SHARE = 1 / 20  # A run of zeros shorter than this share of the file is ignored.
_WIDEST_LAST_BAND = 0.4  # A wider last band is more likely a copy that stopped between two rows.
_COPY_BLOCK = 4096
_NOT_ZERO = re.compile(rb"[^\0]")


def blank_tail(data: bytes) -> int:
    """How many zero bytes end a file."""
    return len(data) - len(data.rstrip(b"\0"))


def looks_half_written(data: bytes) -> bool:
    """Whether a twentieth of the file is one run of zeros, other than a band along the picture's edge."""
    file_format = format_of(data)
    if file_format and file_format.name == "PNG":  # A PNG has checksums, and plain areas compress to zeros.
        return False
    if re.match(PDF.signature, data):  # A PDF has an end marker, and may hold black pictures uncompressed.
        return False
    shortest = max(int(len(data) * _SUSPECT_SHARE), 64)
    runs = list(_runs_of_zeros(data, shortest))
    if not runs:
        return False
    try:
        areas = file_format.rows(data) if file_format else []
    except Exception:  # Readers raise nearly every built-in type on a file that is not whole.
        return True
    return not all(_is_edge_band(data, run, areas, shortest) for run in runs)


def _runs_of_zeros(data: bytes, shortest: int) -> Iterator[range]:
    """The runs of at least this length. The first tenth is skipped, as a header may hold empty tables."""
    zeros, position = bytes(shortest), max(len(data) // 10, STL_HEADER_BYTES)
    while (start := data.find(zeros, position)) >= 0:
        after = _NOT_ZERO.search(data, start)
        position = after.start() if after else len(data)
        yield range(len(data[:start].rstrip(b"\0")), position)


def _is_edge_band(data: bytes, run: range, areas: list[Rows], shortest: int) -> bool:
    """Whether the run lies in the first or last rows of each area that it meets, and little outside them."""
    outside = len(run)
    for rows in areas:
        shared = range(max(run.start, rows.start), min(run.stop, rows.end))
        if not shared:
            continue
        outside -= len(shared)
        if shared.stop == rows.end:
            if len(shared) > _WIDEST_LAST_BAND * (rows.end - rows.start) or _breaks_off(
                data, rows, shared.start
            ):
                return False
        elif shared.start != rows.start:
            return False
    return outside < shortest


def _breaks_off(data: bytes, rows: Rows, end: int) -> bool:
    """Whether the picture ends where a copy's block does, or in the middle of an ordinary row.

    The edge of a collimator may be tilted, round or soft, but then the rows before it shorten or fade too.
    """
    if end % _COPY_BLOCK == 0:
        return True
    last_start = end - 1 - (end - 1 - rows.start) % rows.length
    last, previous, earlier = (
        data[start : start + rows.length].rstrip(b"\0")
        for start in range(last_start, last_start - 3 * rows.length, -rows.length)
    )
    missing = _nonzero_bytes(previous[len(last) :])
    fades = _nonzero_bytes(last) < _nonzero_bytes(previous[: len(last)]) / 2
    return missing > 8 + 3 * abs(len(earlier) - len(previous)) and not fades


def _nonzero_bytes(part: bytes) -> int:
    return len(part) - part.count(0)
