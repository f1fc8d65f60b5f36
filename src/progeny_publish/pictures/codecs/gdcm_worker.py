"""A program that decodes streams with GDCM, from standard input to standard output.

Before each stream comes a line with its transfer syntax, its length, the width, the height, the samples in a
pixel and the bits allocated to each. To start quickly, the program imports nothing from this package.
"""

import os
import sys


def main() -> None:
    """Answer each stream with exactly the samples that its request line describes, or else exit."""
    # Whatever the C libraries print must not get in among the samples.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A crash must not leave a patient's picture behind.
    # GDCM looks for Python 2's module `dl`, and fails if a folder of that name is on the path.
    sys.modules["dl"] = None  # type: ignore[assignment]
    while line := sys.stdin.buffer.readline():
        syntax, *numbers = line.decode().split()
        length, width, height, samples, bits = map(int, numbers)
        decoded = _decode(sys.stdin.buffer.read(length), syntax, (width, height), samples, bits)
        if len(decoded) != width * height * samples * bits // 8:
            sys.exit(1)
        output.write(decoded)
        output.flush()


def _decode(stream: bytes, syntax: str, size: tuple[int, int], samples: int, bits: int) -> bytes:
    """The interleaved samples with no colour conversion, or no bytes if GDCM fails."""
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
    decoded: str = image.GetBuffer() or ""
    return decoded.encode("utf-8", "surrogateescape")  # The binding gives bytes as text.


if __name__ == "__main__":
    main()
