"""Inflating a zlib stream to its very end.

Pillow and libtiff stop once they have enough rows, so damage can keep them from reaching the checksum.
"""

import zlib

import deflate

_FLUSH_MARK, _EMPTY_LAST_BLOCK = b"\0\0\xff\xff", b"\3\0"


def inflated(stream: bytes, length: int) -> bytes | bytearray:
    """The content, which should have about this length. Raises zlib.error or EOFError if it is damaged."""
    try:
        return deflate.zlib_decompress(stream, length)
    except deflate.DeflateError:
        return _inflated_leniently(stream, length)


def _inflated_leniently(stream: bytes, length: int) -> bytes:
    """zlib is slower, but names the damage, and lets us read what careless writers leave."""
    inflater = zlib.decompressobj()
    content = inflater.decompress(stream, 2 * length)  # This leaves room for surplus rows.
    if not inflater.eof:
        # A sound stream that was never closed ends once it is given what it lacks. A damaged one does not.
        last_block = _EMPTY_LAST_BLOCK if stream.endswith(_FLUSH_MARK) else b""
        inflater.decompress(last_block + zlib.adler32(content).to_bytes(4), 1)
    if not inflater.eof:
        raise EOFError("its compressed pixels do not end properly")
    return content
