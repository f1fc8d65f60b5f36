"""Inflating a zlib stream to its very end.

Pillow and libtiff stop once they have enough rows, so damage can keep them from reaching the checksum.
"""

import zlib

import deflate

_FLUSH_MARK, _EMPTY_LAST_BLOCK = b"\0\0\xff\xff", b"\3\0"


def inflated(stream: bytes, length: int) -> bytes | bytearray:
    """The inflated bytes, of about this length. Raises zlib.error or EOFError if the stream is damaged."""
    try:
        return deflate.zlib_decompress(stream, length)
    except deflate.DeflateError:
        return _inflated_leniently(stream, length)


def _inflated_leniently(stream: bytes, length: int) -> bytes:
    """Inflate with zlib, which is slower than libdeflate but names damage and reads unclosed streams."""
    inflater = zlib.decompressobj()
    content = inflater.decompress(stream, 2 * length)  # Some writers add surplus rows.
    if not inflater.eof:
        # An intact but unclosed stream ends when given its last block and checksum. A damaged one does not.
        last_block = _EMPTY_LAST_BLOCK if stream.endswith(_FLUSH_MARK) else b""
        inflater.decompress(last_block + zlib.adler32(content).to_bytes(4), 1)
    if not inflater.eof:
        raise EOFError("its compressed pixels do not end properly")
    return content
