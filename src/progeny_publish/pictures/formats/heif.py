"""HEIF (ISO/IEC 23008-12), the container that HEIC and AVIF share: its items, orientation and lossy history.

The container's own properties say which way is up. The EXIF orientation only repeats them, and applying it as
well would turn the picture twice (annex A).
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from progeny_publish.model.dental.orientation import Size, Turn
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import Page
from progeny_publish.pictures.formats import Header
from progeny_publish.pictures.formats.metadata import EXIF, XMP, Metadata
from progeny_publish.pictures.raster import Raster, with_lossy_step

_PICTURE_TYPES = (b"hvc1", b"av01", b"grid")
_METADATA_TYPES = (b"Exif", b"mime")
_ANTICLOCKWISE = (Turn.NONE, Turn.CLOCKWISE_270, Turn.HALF, Turn.CLOCKWISE_90)
_MIRRORS = (Turn.FLIP_VERTICAL, Turn.FLIP_HORIZONTAL)

_HDR_TRANSFERS = (16, 18)  # PQ and HLG, in ITU-T H.273.
_RGB_MATRIX = b"\0\0"

_HEVC_PICTURE_PARAMETERS = 34
_AV1_SEQUENCE_HEADER, _AV1_FRAME_HEADER, _AV1_FRAME = 1, 3, 6
_HEADER_BYTES = 64


@dataclass
class Item:
    """A picture, a tile or a piece of metadata."""

    item_type: bytes = b""
    is_xmp: bool = False
    is_part: bool = False  # The item is hidden, or is another picture's tile, thumbnail or depth map.
    properties: dict[bytes, list[bytes]] = field(default_factory=dict)
    extents: list[tuple[int, int]] = field(default_factory=list)  # Pairs of offset and length.
    tiles: list["Item"] = field(default_factory=list)
    describes: list["Item"] = field(default_factory=list)

    def property(self, name: bytes, prefix: bytes = b"") -> bytes:
        """The content of the first property of this name that starts with the prefix, or nothing."""
        return next((each for each in self.properties.get(name, []) if each.startswith(prefix)), b"")

    def turn(self) -> Turn:
        """What the rotation and mirror properties ask for, in the order in which they are listed."""
        turn = Turn.NONE
        for name, (content, *_) in self.properties.items():
            if name == b"irot":
                turn = turn.then(_ANTICLOCKWISE[content[0] & 3])
            elif name == b"imir":
                turn = turn.then(_MIRRORS[content[0] & 1])
        return turn


class _Box:
    """The content of a box, read from front to back. Raises EOFError at a read past its end."""

    def __init__(self, data: bytes, start: int, end: int) -> None:
        self._data, self.position, self._end = data, start, end

    def take(self, length: int) -> bytes:
        if self.position + length > self._end:
            raise EOFError("a box of the file is cut short")
        self.position += length
        return self._data[self.position - length : self.position]

    def number(self, length: int) -> int:
        return int.from_bytes(self.take(length))

    def version_and_flags(self) -> tuple[int, int]:
        return self.number(1), self.number(3)

    def rest(self) -> bytes:
        return self._data[self.position : self._end]

    def children(self) -> Iterator[tuple[bytes, "_Box"]]:
        while self.position + 8 <= self._end:
            start, size, name = self.position, self.number(4), self.take(4)
            if size == 1:
                size = self.number(8)
            end = start + size if size else self._end
            if not self.position <= end <= self._end:
                if name in (b"meta", b"mdat", b"moov"):
                    raise EOFError("the file is cut short")
                return  # Some phones append data of their own, which is no box.
            yield name, _Box(self._data, self.position, end)
            self.position = end


class Container:
    """The items of a file. A file that holds only a sequence has an empty `primary` item."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._items: dict[int, Item] = {}
        self._metadata_types: list[int] = []  # The file offsets of the metadata items' type fields.
        self._meta = slice(0, len(data))
        self.primary = Item()
        meta = dict(_Box(data, 0, len(data)).children()).get(b"meta")
        if not meta:
            return
        self._meta = slice(meta.position, meta.position + len(meta.rest()))
        meta.version_and_flags()
        boxes = dict(meta.children())
        if b"pitm" in boxes:
            version, _ = boxes[b"pitm"].version_and_flags()
            self.primary = self._item(boxes[b"pitm"], wide=version > 0)
            self._read_types(boxes[b"iinf"])
            self._read_properties(boxes[b"iprp"])
            self._read_locations(boxes[b"iloc"], boxes[b"idat"].position if b"idat" in boxes else 0)
        if b"iref" in boxes:
            self._read_references(boxes[b"iref"])

    def picture_count(self) -> int:
        """How many pictures stand on their own, the primary one among them."""
        return sum(item.item_type in _PICTURE_TYPES and not item.is_part for item in self._items.values())

    def metadata_items(self) -> list[Item]:
        """The EXIF and other metadata items, except those that describe another picture."""
        return [
            item
            for item in self._items.values()
            if item.item_type in _METADATA_TYPES
            and (not item.describes or any(each is self.primary for each in item.describes))
        ]

    def content(self, item: Item) -> bytes:
        """An item's data. Raises EOFError if it lies outside the file."""
        total = sum(length for _, length in item.extents)
        if total > len(self._data) or any(start + length > len(self._data) for start, length in item.extents):
            raise EOFError("an item runs past the end of the file")
        return b"".join(self._data[start : start + length] for start, length in item.extents)

    def without_metadata(self) -> bytes:
        """The file with its metadata items, and their links to the pictures, given an unknown type.

        libavif refuses a picture whose metadata is broken, and broken metadata has crashed libheif's binding.
        """
        data = bytearray(self._data)
        for position in self._metadata_types:
            data[position : position + 4] = b"skip"
        # Replace `cdsc` links by search, since libheif also follows those in a damaged box.
        data[self._meta] = data[self._meta].replace(b"cdsc", b"skip")
        return bytes(data)

    def _item(self, box: _Box, *, wide: bool) -> Item:
        return self._items.setdefault(box.number(4 if wide else 2), Item())

    def _read_types(self, box: _Box) -> None:
        version, _ = box.version_and_flags()
        box.take(4 if version else 2)
        for _name, entry in box.children():
            version, flags = entry.version_and_flags()
            item = self._item(entry, wide=version > 2)
            entry.take(2)
            item.item_type = entry.take(4)
            if item.item_type in _METADATA_TYPES:
                self._metadata_types.append(entry.position - 4)
            item.is_xmp = entry.rest().rstrip(b"\0").endswith(b"application/rdf+xml")
            item.is_part = bool(flags & 1)

    def _read_properties(self, box: _Box) -> None:
        properties: list[tuple[bytes, bytes]] = []
        for box_name, child in box.children():
            if box_name == b"ipco":
                properties = [(name, each.rest()) for name, each in child.children()]
            elif box_name == b"ipma":
                version, flags = child.version_and_flags()
                for _ in range(child.number(4)):
                    item = self._item(child, wide=version > 0)
                    for _ in range(child.number(1)):
                        # The highest bit says whether the property is essential, and 0 stands for none.
                        index = child.number(2) & 0x7FFF if flags & 1 else child.number(1) & 0x7F
                        if index:
                            name, content = properties[index - 1]
                            item.properties.setdefault(name, []).append(content)

    def _read_locations(self, box: _Box, inline_start: int) -> None:
        version, _ = box.version_and_flags()
        offset_size, length_size = divmod(box.number(1), 16)
        base_size, index_size = divmod(box.number(1), 16)
        for _ in range(box.number(4 if version > 1 else 2)):
            item = self._item(box, wide=version > 1)
            is_inline = version > 0 and box.number(2) & 15 == 1
            box.take(2)
            base = box.number(base_size) + (inline_start if is_inline else 0)
            extent_count = box.number(2)
            for _ in range(extent_count if length_size else 0):
                box.take(index_size if version else 0)
                item.extents.append((base + box.number(offset_size), box.number(length_size)))

    def _read_references(self, box: _Box) -> None:
        version, _ = box.version_and_flags()
        for name, reference in box.children():
            item = self._item(reference, wide=version > 0)
            others = [self._item(reference, wide=version > 0) for _ in range(reference.number(2))]
            if name == b"cdsc":
                item.describes += others
            elif name in (b"thmb", b"auxl"):
                item.is_part = True
            elif name == b"dimg":
                item.tiles = others
                for other in others:
                    other.is_part = True


def heif_header(container: Container, size: Size, *, colour: bool, frames: int = 1) -> Header:
    """The header of the primary picture. `size` is its stored size, before any turn."""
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
    pages = [metadata.dated(Page(position, size, colour, turn)) for position in range(frames)]
    return Header(pages, notes=tuple(notes))


def with_profile_and_history(
    raster: Raster, container: Container, bytes_of_frame: int, method: str = ""
) -> Raster:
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
    return with_lossy_step(raster, coded_bytes or bytes_of_frame, method)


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
    """Whether an HEVC or AV1 item was coded without loss. Whatever is not understood counts as lossy."""
    # A conversion to YCbCr or to the narrow range of video rounds the values before they are coded.
    coding = _colour_coding(container.primary) or _colour_coding(item)
    is_narrow = bool(coding) and coding[-1] < 128
    if is_narrow or not (grey or coding[8:10] == _RGB_MATRIX):
        return False
    try:
        if item.item_type == b"hvc1":
            return _is_lossless_hevc(item.property(b"hvcC"))
        return item.item_type == b"av01" and _is_lossless_av1(container.content(item), grey=grey)
    except (EOFError, IndexError):
        return False


class _Bits:
    """Reads a header bit by bit. Raises EOFError at its end."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data[:_HEADER_BYTES]), 8 * len(data[:_HEADER_BYTES])

    def read(self, count: int = 1) -> int:
        if count > self._left:
            raise EOFError("the header is cut short")
        self._left -= count
        return self._value >> self._left & (1 << count) - 1

    def skip_golomb(self, count: int) -> None:
        for _ in range(count):
            zeros = 0
            while not self.read():
                zeros += 1
            self.read(zeros)


def _is_lossless_hevc(configuration: bytes) -> bool:
    """Whether the parameters in an hvcC property bypass quantisation, and never vary it (H.265, 7.3.2.3)."""
    position = 23
    for _ in range(configuration[22]):
        unit_type, count = (
            configuration[position] & 63,
            int.from_bytes(configuration[position + 1 : position + 3]),
        )
        position += 3
        for _ in range(count):
            length = int.from_bytes(configuration[position : position + 2])
            if unit_type == _HEVC_PICTURE_PARAMETERS:
                return _bypasses_quantisation(_Bits(configuration[position + 4 : position + 2 + length]))
            position += 2 + length
    return False


def _bypasses_quantisation(bits: _Bits) -> bool:
    bits.skip_golomb(2)
    bits.read(7)
    bits.skip_golomb(3)
    bits.read(2)
    if bits.read():  # cu_qp_delta_enabled_flag
        return False
    bits.skip_golomb(2)
    bits.read(3)
    return bool(bits.read())  # transquant_bypass_enabled_flag


def _is_lossless_av1(data: bytes, *, grey: bool) -> bool:
    """Whether a still picture has a quantiser index of 0 and nothing that changes it (AV1, 5.9.2)."""
    position, sequence = 0, b""
    while position < len(data):
        unit_type, has_extension = data[position] >> 3 & 15, data[position] & 4
        position += 2 if has_extension else 1
        length = 0
        for shift in range(0, 56, 7):
            length |= (data[position] & 127) << shift
            position += 1
            if data[position - 1] < 128:
                break
        if unit_type == _AV1_SEQUENCE_HEADER:
            sequence = data[position : position + length]
        elif unit_type in (_AV1_FRAME_HEADER, _AV1_FRAME):
            frame = _Bits(data[position : position + _HEADER_BYTES])
            # base_q_idx has 8 bits. The flags for its deltas, for matrices and for segmentation follow it.
            return _skip_to_quantiser(_Bits(sequence), frame) and not frame.read(11 if grey else 13)
        position += length
    return False


def _skip_to_quantiser(sequence: _Bits, frame: _Bits) -> bool:
    """Advance to base_q_idx. False if the frame is scaled, is tiled unevenly or has no reduced header."""
    if not sequence.read(5) & 1:  # reduced_still_picture_header
        return False
    sequence.read(5)
    width_bits, height_bits = sequence.read(4) + 1, sequence.read(4) + 1
    width, height = sequence.read(width_bits) + 1, sequence.read(height_bits) + 1
    block = 128 if sequence.read() else 64
    may_be_scaled = sequence.read(3) & 1

    has_screen_tools = frame.read(2) & 1
    frame.read(has_screen_tools)
    if (may_be_scaled and frame.read()) or frame.read():
        return False
    frame.read(has_screen_tools)
    if not frame.read() or width > 4096 or width * height > 4096 * 2304:  # Larger frames must be tiled.
        return False
    tile_bits = 0
    for side in (width, height):
        most_halvings = (min(-(-side // block), 64) - 1).bit_length()
        halvings = 0
        while halvings < most_halvings and frame.read():
            halvings += 1
        tile_bits += halvings
    if tile_bits:
        frame.read(tile_bits + 2)
    return True
