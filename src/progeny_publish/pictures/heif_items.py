"""The container of HEIC and AVIF files (ISO/IEC 23008-12): its items, their properties and their data."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from progeny_publish.model.dental.orientation import Turn

_PICTURE_TYPES = (b"hvc1", b"av01", b"grid")
_METADATA_TYPES = (b"Exif", b"mime")
_ANTICLOCKWISE = (Turn.NONE, Turn.CLOCKWISE_270, Turn.HALF, Turn.CLOCKWISE_90)
_MIRRORS = (Turn.FLIP_VERTICAL, Turn.FLIP_HORIZONTAL)


@dataclass
class Item:
    """A picture, a tile or a piece of metadata."""

    item_type: bytes = b""
    is_xmp: bool = False
    is_part: bool = False  # It is hidden, or is another picture's tile, thumbnail or depth map.
    properties: dict[bytes, list[bytes]] = field(default_factory=dict)
    extents: list[tuple[int, int]] = field(default_factory=list)  # Each is an offset and a length.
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
        self._metadata_types: list[int] = []  # The types of the metadata items stand at these offsets.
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

        libavif refuses a picture whose metadata is broken, and pi-heif can even crash on it.
        """
        data = bytearray(self._data)
        for position in self._metadata_types:
            data[position : position + 4] = b"skip"
        # The links are found by their name, since libheif also follows those in a box that is damaged.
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
