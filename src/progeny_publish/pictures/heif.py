"""What HEIC and AVIF have in common: orientation, date, colour and lossy history.

In both, the container's own properties say which way is up. The EXIF orientation only repeats that, and
applying it as well would turn the picture twice (ISO/IEC 23008-12, annex A).
"""

from dataclasses import replace

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import Page
from progeny_publish.pictures.heif_items import Container, Item
from progeny_publish.pictures.heif_lossless import is_lossless_av1, is_lossless_hevc
from progeny_publish.pictures.metadata import EXIF, XMP, Metadata
from progeny_publish.pictures.pages import Header
from progeny_publish.pictures.raster import Raster, lossy_step

_HDR_TRANSFERS = (16, 18)  # They are PQ and HLG in ITU-T H.273.
_RGB_MATRIX = b"\0\0"


def heif_header(container: Container, size: Size, *, colour: bool, frames: int = 1) -> Header:
    """The header of the primary picture, whose size before any turn is given."""
    metadata, turn = _metadata(container), container.primary.turn()
    notes: list[Note] = list(metadata.notes)
    if metadata.turn not in (Turn.NONE, turn):
        notes.append(
            warning(
                f"its EXIF data asks for it to be {metadata.turn.description}, which the file's own "
                "orientation overrules; check a --preview, and use --rotate or --flip if it is wrong"
            )
        )
    if container.picture_count() > 1:
        notes.append(
            warning(f"the file holds {container.picture_count()} pictures; only the main one is read")
        )
    if int.from_bytes(_colour_coding(container.primary)[6:8]) in _HDR_TRANSFERS:
        notes.append(warning("it is an HDR picture, which will look pale; export it as an ordinary JPEG"))
    pages = [Page(position, size, colour, turn, metadata.taken) for position in range(frames)]
    return Header(pages, notes=tuple(notes))


def with_history(raster: Raster, container: Container, bytes_of_frame: int, method: str = "") -> Raster:
    """The raster with its colour profile and, unless it is provably lossless, its compression ratio.

    `bytes_of_frame` is used for a sequence, whose frames are not items.
    """
    primary = container.primary
    profile = primary.property(b"colr", b"prof") or primary.property(b"colr", b"rICC")
    raster = replace(raster, icc_profile=profile[4:])
    coded = primary.tiles or [primary]
    if all(_is_lossless(container, item, grey=len(raster.bands) == 1) for item in coded):
        return raster
    coded_bytes = sum(length for item in coded for _, length in item.extents)
    return lossy_step(raster, coded_bytes or bytes_of_frame, method)


def _metadata(container: Container) -> Metadata:
    metadata = Metadata()
    for item in container.metadata_items():
        is_exif = item.item_type == b"Exif"
        try:
            content = container.content(item)
        except EOFError:
            metadata.damaged.add(EXIF if is_exif else XMP)
            continue
        if is_exif:
            # The data starts with the offset of its TIFF header, which some writers leave out.
            metadata.read_exif(content[4 + int.from_bytes(content[:4]) :] or content)
        elif item.is_xmp:
            metadata.check_xmp(content)
    return metadata


def _colour_coding(item: Item) -> bytes:
    return item.property(b"colr", b"nclx")


def _is_lossless(container: Container, item: Item, *, grey: bool) -> bool:
    # A conversion to YCbCr or to the narrow range of video rounds the values before they are coded.
    coding = _colour_coding(container.primary) or _colour_coding(item)
    is_narrow = bool(coding) and coding[-1] < 128
    if is_narrow or not (grey or coding[8:10] == _RGB_MATRIX):
        return False
    try:
        if item.item_type == b"hvc1":
            return is_lossless_hevc(item.property(b"hvcC"))
        return item.item_type == b"av01" and is_lossless_av1(container.content(item), grey=grey)
    except (EOFError, IndexError):
        return False
