"""A program that decodes streams with GDCM and libheif, from standard input to standard output.

A request is a line of JSON with a `function`, its `arguments` and the `length` of the stream that follows.
A reply is a line of JSON with `details`, `error` or `missing`, and the `length` of the samples that follow.
To start quickly, the program imports nothing from this package, and each library only when it is needed.
"""

import json
import os
import sys
from io import BytesIO
from typing import Any

_Result = tuple[dict[str, Any], bytes]


def main() -> None:
    """Reply to each request, until standard input closes."""
    # Whatever the C libraries print must not get in among the samples.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A crash must not leave a patient's picture behind.
    # GDCM looks for Python 2's module `dl`, and fails if a folder of that name is on the path.
    sys.modules["dl"] = None  # type: ignore[assignment]
    while line := sys.stdin.buffer.readline():
        request = json.loads(line)
        reply, samples = _reply(request, sys.stdin.buffer.read(request["length"]))
        output.write(json.dumps({**reply, "length": len(samples)}).encode() + b"\n")
        output.write(samples)
        output.flush()
        del samples  # An idle worker need not hold a picture in memory.


def _reply(request: dict[str, Any], stream: bytes) -> _Result:
    functions: dict[str, Any] = {"gdcm": _gdcm, "libheif": _libheif}
    try:
        details, samples = functions[request["function"]](stream, **request["arguments"])
    except ImportError as error:
        return {"missing": str(error)}, b""
    except MemoryError:
        return {"error": "MemoryError"}, b""
    except Exception as error:  # Decoders raise nearly every built-in type on damaged data.
        return {"error": str(error).strip() or type(error).__name__}, b""
    return {"details": details}, samples


def _gdcm(stream: bytes, syntax: str, size: list[int], samples: int, bits: int) -> _Result:
    """The interleaved little-endian samples, with no colour conversion."""
    import gdcm

    fragment = gdcm.Fragment()
    fragment.SetByteStringValue(stream)
    fragments = gdcm.SequenceOfFragments.New()
    fragments.AddFragment(fragment)
    element = gdcm.DataElement(gdcm.Tag(0x7FE0, 0x0010))
    element.SetValue(fragments.__ref__())

    # GDCM converts no colours if it is asked for YBR_FULL, and clears no bits if all of them are stored.
    colours = gdcm.PhotometricInterpretation
    models = {3: colours.YBR_FULL, 4: colours.ARGB}
    image = gdcm.Image()
    image.SetNumberOfDimensions(2)
    image.SetDimensions((*size, 1))
    image.SetDataElement(element)
    image.SetPhotometricInterpretation(colours(models.get(samples, colours.MONOCHROME2)))
    image.SetTransferSyntax(gdcm.TransferSyntax(gdcm.TransferSyntax.GetTSType(syntax)))
    image.SetPixelFormat(gdcm.PixelFormat(samples, bits, bits, bits - 1, 0))
    decoded = (image.GetBuffer() or "").encode("utf-8", "surrogateescape")  # The binding gives bytes as text.
    if len(decoded) != size[0] * size[1] * samples * bits // 8:
        raise ValueError("its compressed pixels cannot be decoded")
    return {}, decoded


def _libheif(stream: bytes, with_samples: bool) -> _Result:
    """The main picture's size, channels and depth, and its interleaved samples, turned as the file says."""
    import pillow_heif

    image = pillow_heif.open_heif(BytesIO(stream), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    if not len(image):
        raise ValueError("it holds no picture that can be decoded")
    samples = bytes(image.data) if with_samples else b""
    channels = len(image.mode.partition(";")[0])
    return {"size": image.size, "channels": channels, "bits": max(image.info["bit_depth"], 8)}, samples


if __name__ == "__main__":
    main()
