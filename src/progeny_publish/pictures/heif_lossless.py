"""Whether an HEVC or AV1 picture was coded without loss. Whatever is not understood counts as lossy."""

_HEVC_PICTURE_PARAMETERS = 34
_AV1_SEQUENCE_HEADER, _AV1_FRAME_HEADER, _AV1_FRAME = 1, 3, 6
_HEADER_BYTES = 64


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


def is_lossless_hevc(configuration: bytes) -> bool:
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
    if bits.read():  # This is cu_qp_delta_enabled_flag.
        return False
    bits.skip_golomb(2)
    bits.read(3)
    return bool(bits.read())  # This is transquant_bypass_enabled_flag.


def is_lossless_av1(data: bytes, *, grey: bool) -> bool:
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
            # The index has 8 bits. Flags for its offsets, for matrices and for segments follow it.
            return _skip_to_quantiser(_Bits(sequence), frame) and not frame.read(11 if grey else 13)
        position += length
    return False


def _skip_to_quantiser(sequence: _Bits, frame: _Bits) -> bool:
    """False for a frame that is scaled, is tiled unevenly, or lacks the short header of a still picture."""
    if not sequence.read(5) & 1:  # This is reduced_still_picture_header.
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
