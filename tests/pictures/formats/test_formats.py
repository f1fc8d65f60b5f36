"""Every kind of picture file gives its exact values."""

import itertools
import struct
import zlib
from pathlib import Path

import numpy as np
import openjpeg
import png
import pytest
import tifffile
from PIL import Image, ImageCms

from progeny_publish import PictureError
from progeny_publish.pictures.formats import format_of

from support.pictures import flags, luminance, noise, picture, write_pgm, write_png
from support.programs import assert_valid, call

# What a viewer shows for each EXIF orientation (TIFF 6.0, section 8).
SHOWN = {
    1: lambda a: a,
    2: np.fliplr,
    3: lambda a: np.rot90(a, 2),
    4: np.flipud,
    5: np.transpose,
    6: lambda a: np.rot90(a, -1),
    7: lambda a: np.rot90(a, 2).T,
    8: np.rot90,
}


@pytest.fixture
def pixels(build):
    def read(file, **facts):
        dataset = build(file, **facts)
        assert int(dataset.pixel_array.max()) < 2**dataset.BitsStored
        return dataset.pixel_array.tolist()

    return read


def decoded_by_imagemagick(file, shape):
    data = call("convert", f"{file}[0]", "-colorspace", "sRGB", "-depth", 16, "-endian", "LSB", "rgb:-")
    return np.rint(np.frombuffer(data, "<u2") / 257).astype("u1").reshape(*shape, 3)


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize("bits", [1, 2, 4, 8, 16])
def test_grey_png(pixels, bits, interlace):
    values = noise(bits=bits)
    spread = 255 // (2**bits - 1) or 1
    assert pixels(write_png("a.png", values, bits, interlace=interlace)) == (values * spread).tolist()


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("layout", ["ga", "ggg", "ggga"])
def test_grey_in_colour_or_alpha_png_keeps_all_bits(pixels, layout, bits, interlace):
    grey, alpha = noise(bits=bits), noise(bits=bits, seed=1)
    stacked = np.dstack([grey if band == "g" else alpha for band in layout])
    assert pixels(write_png("a.png", stacked, interlace=interlace)) == grey.tolist()


@pytest.mark.parametrize("bits", [8, 16])
def test_other_colour_becomes_luminance_with_a_warning(cli, pixels, bits):
    values = noise(bits=bits, samples=3)
    assert pixels(write_png("a.png", values)) == luminance(values).tolist()
    notes = " ".join(cli("a.png", flags(), "--dry-run", "--json").line["notes"])
    assert "luminance" in notes
    assert "--kind photo" in notes


def test_a_viewers_coloured_line_does_not_make_a_photo(cli):
    values = np.dstack([noise(100, 100)] * 3)
    values[50:52] = (255, 0, 0)
    notes = " ".join(cli(write_png("a.png", values), flags(), "--dry-run", "--json").line["notes"])
    assert "luminance" in notes
    assert "photo" not in notes


@pytest.mark.parametrize("suffix", ["png", "bmp", "gif", "tif"])
@pytest.mark.parametrize("grey", [True, False])
def test_palettes_give_their_colours_not_their_indexes(pixels, suffix, grey):
    indexes, colours = noise(bits=4), noise(3, 16, seed=2)
    colours = colours[:, :1].repeat(3, 1) if grey else colours
    write_png("a.png", indexes, 4, palette=[tuple(colour) for colour in colours.tolist()])
    call("convert", "a.png", "-type", "palette", f"b.{suffix}")
    assert pixels("a.png") == pixels(f"b.{suffix}") == luminance(colours[indexes]).tolist()


def test_the_content_decides_not_the_name(pixels):
    assert pixels(write_png("a.jpg", noise())) == noise().tolist()


@pytest.mark.parametrize("size", [(1, 1), (1, 7), (7, 1), (3, 3)])
def test_odd_sizes(cli, size):
    assert cli(write_png("a.png", noise(*size)), flags(), "--output", "out").code == 0
    assert_valid(*Path("out").iterdir())


@pytest.mark.parametrize("endian", ["lsb", "msb"])
@pytest.mark.parametrize("compression", ["none", "lzw"])
@pytest.mark.parametrize("polarity", ["min-is-black", "min-is-white"])
@pytest.mark.parametrize("bits", [1, 4, 6, 8, 10, 12, 14, 16])
def test_grey_tiff_at_any_depth_and_polarity(build, pixels, bits, polarity, compression, endian):
    stored, white = noise(bits=bits), 2**bits - 1
    packed = np.packbits((stored[..., None] >> np.arange(bits)[::-1] & 1).reshape(9, -1).astype("u1"), axis=1)
    order = "<" if endian == "lsb" else ">"
    tifffile.imwrite(
        "raw.tif",
        stored.astype(f"{order}u2") if bits == 16 else packed,
        byteorder=order,
        photometric="minisblack",
    )
    with tifffile.TiffFile("raw.tif", mode="r+b") as tiff:
        for name, value in {
            "ImageWidth": 13,
            "BitsPerSample": bits,
            "PhotometricInterpretation": int(polarity == "min-is-black"),
        }.items():
            tiff.pages[0].tags[name].overwrite(value)
    call("tiffcp", "-c", compression, "-L" if endian == "lsb" else "-B", "-r", 4, "raw.tif", "a.tif")
    shown = stored if polarity == "min-is-black" else white - stored
    spread = 255 // white if bits < 6 and (bits == 1 or polarity == "min-is-black") else 1
    assert pixels("a.tif") == (shown * spread).tolist()
    if bits <= 8:
        dataset = build("a.tif")
        assert (dataset.WindowWidth, dataset.PhotometricInterpretation) == (white * spread + 1, "MONOCHROME2")


@pytest.mark.parametrize(
    "storage",
    [
        *([order, "-c", "none"] for order in ("-L", "-B")),
        *([order, "-c", "lzw:2", "-r", 5] for order in ("-L", "-B")),
        *({"tile": (16, 16), "compression": "zlib", "predictor": 2, "byteorder": order} for order in "<>"),
        ["-8", "-c", "packbits"],
    ],
)
@pytest.mark.parametrize("layout", ["g", "ga", "rgb", "rgba", "planar"])
def test_16_bit_tiff_in_any_layout(pixels, layout, storage):
    values = noise(37, 21, 16, {"planar": 3}.get(layout, len(layout)))
    tiled = isinstance(storage, dict)  # by tifffile, since tiffcp garbles 16-bit planar tiles
    tifffile.imwrite(
        "a.tif" if tiled else "plain.tif",
        np.moveaxis(values, 2, 0) if layout == "planar" else values,
        photometric="minisblack" if layout in ("g", "ga") else "rgb",
        planarconfig={"g": None, "planar": "separate"}.get(layout, "contig"),
        extrasamples=["unassalpha"] * layout.endswith("a"),
        **(storage if tiled else {}),
    )
    if not tiled:
        call("tiffcp", *storage, "plain.tif", "a.tif")
    expected = values if layout == "g" else values[..., 0] if layout == "ga" else luminance(values)
    assert pixels("a.tif") == expected.tolist()


def test_a_tiff_that_does_not_say_which_is_black_is_not_inverted(cli, pixels):
    tifffile.imwrite("a.tif", noise())
    call("tiffset", "-u", 262, "a.tif")
    assert pixels("a.tif") == noise().tolist()
    assert "whether 0 is black" in cli("a.tif", flags(), "--dry-run").err


@pytest.mark.parametrize("compression", ["none", "zip", "zip:2"])
@pytest.mark.parametrize("order", ["-L", "-B"])
@pytest.mark.parametrize(
    ("kind", "lowest", "added"),
    [
        ("i1", -100, 128),
        ("i2", -100, 32768),
        ("i2", 5, 0),
        ("i4", -100, 100),
        ("u4", 5, 0),
        ("f4", 5, 0),
        ("f4", -100, 100),
    ],
)
def test_signed_and_float_tiffs_are_mapped_without_loss(pixels, kind, lowest, added, order, compression):
    values = noise(bits=7).astype(int) + lowest
    tifffile.imwrite("plain.tif", values.astype(kind))
    floating = kind == "f4" and order == "-L"  # libtiff itself miswrites that predictor in big-endian files
    call(
        "tiffcp",
        "-c",
        compression.replace("2", "3") if floating else compression,
        order,
        "plain.tif",
        "a.tif",
    )
    assert pixels("a.tif") == (values + added).tolist()


@pytest.mark.parametrize("bits", [8, 16])
def test_floats_from_0_to_1_give_their_whole_numbers_back(pixels, bits):
    tifffile.imwrite("a.tif", (noise(bits=bits) / (2**bits - 1)).astype("f4"))
    assert pixels("a.tif") == noise(bits=bits).tolist()
    call(
        "convert",
        write_png("b.png", noise(bits=bits)),
        "-define",
        "quantum:format=floating-point",
        "-depth",
        32,
        "b.tif",
    )
    assert pixels("b.tif") == noise(bits=bits).tolist()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.array([[0.1, 7.3]], "f4"), "floating-point"),
        (np.array([[1, np.nan]], "f4"), "floating-point"),
        (np.array([[1, 2]], "f8"), "64-bit"),
        (np.array([[0, 70000]], "i4"), "16 bits cannot hold"),
        (np.array([[0, 2**32 - 1]], "u4"), "larger than 16 bits"),
    ],
)
def test_values_that_cannot_be_kept_are_refused(build, values, words):
    tifffile.imwrite("a.tif", values)
    with pytest.raises(PictureError, match=words):
        build("a.tif")


def test_every_page_of_a_tiff_is_accounted_for(cli, pixels):
    pages = [noise(bits=16), noise(4, 3), noise(20, 10, seed=1)]
    with tifffile.TiffWriter("a.tif") as tiff:
        for number, values in enumerate(pages):
            tiff.write(
                values,
                photometric="miniswhite" if number == 0 else "minisblack",
                subfiletype=int(number == 1),
                metadata=None,
            )
    done = cli("a.tif", flags(), "--output", "out", "--json")
    assert [line["notes"][:2] for line in done.lines] == [
        [f"page {n} of 3", "1 thumbnail page left out"] for n in (1, 3)
    ]
    assert "applies to all 2 pictures" in done.err
    assert [pixels("a.tif", page=n) for n in (1, 2, 3)] == [
        (65535 - pages[0]).tolist(),
        pages[1].tolist(),
        pages[2].tolist(),
    ]
    assert "has only 3 pages" in cli("a.tif", flags(page=4), "--dry-run").err


@pytest.mark.parametrize("orientation", SHOWN)
@pytest.mark.parametrize("kind", ["jpeg", "png", "tiff-8", "tiff-16", "tiff-white-is-zero"])
def test_exif_orientation_is_applied_once(cli, pixels, kind, orientation):
    stored = noise(bits=8 if kind in ("jpeg", "png", "tiff-8") else 16)
    if kind.startswith("tiff"):
        inverse = kind.endswith("zero")
        tifffile.imwrite(
            "a",
            65535 - stored if inverse else stored,
            photometric=int(not inverse),
            extratags=[(274, "H", 1, orientation)],
        )
    else:
        exif = Image.Exif()
        exif[274] = orientation
        Image.fromarray(stored).save("a", kind, exif=exif)
        stored = decoded_by_imagemagick("a", stored.shape)[..., 0]
    assert pixels("a") == SHOWN[orientation](stored).tolist()
    assert pixels("a", ignore_exif_orientation=True) == stored.tolist()
    assert ("EXIF" in cli("a", flags(), "--dry-run").err) == (orientation > 1)


@pytest.mark.parametrize("white", [100, 255, 1023, 4095, 65535])
def test_pgm_values_are_not_stretched(pixels, white):
    values = noise(bits=16) % (white + 1) if white < 65535 else noise(bits=16)
    assert pixels(write_pgm("a.pgm", values, white)) == values.tolist()
    assert pixels(write_pgm("a.ppm", np.dstack([values] * 3), white)) == values.tolist()
    Path("plain.pgm").write_text(f"P2\n13 9\n{white}\n" + "\n".join(map(str, values.flat)) + "\n")
    assert pixels("plain.pgm") == values.tolist()


@pytest.mark.parametrize("variant", ["BMP2:a.bmp", "BMP3:a.bmp", "BMP:a.bmp"])
def test_bmp(pixels, variant):
    values = noise(samples=3)
    call("convert", write_png("a.png", values), "-type", "truecolor", variant)
    assert pixels("a.bmp", kind="photo") == values.tolist()


def test_bmp_with_unusual_bit_fields(pixels):
    values = noise(samples=3).astype("u4")
    words = (values[..., 0] << 24 | values[..., 1] << 4 | values[..., 2] << 16)[::-1].astype("<u4").tobytes()
    header = struct.pack(
        "<2sI4xIIiiHHI20x3I", b"BM", 66 + len(words), 66, 40, 13, 9, 1, 32, 3, 0xFF000000, 0xFF0, 0xFF0000
    )
    Path("a.bmp").write_bytes(header + words)
    assert pixels("a.bmp", kind="photo") == values.tolist()


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize(
    ("bits", "samples"), [(6, 1), (8, 1), (9, 1), (12, 1), (16, 1), (8, 3), (12, 3), (16, 3)]
)
def test_jpeg_2000(build, pixels, bits, samples, boxed):
    values = noise(65, 40, bits, samples)
    data = openjpeg.encode(
        values, bits_stored=bits, photometric_interpretation=1 if samples == 3 else 2, codec_format=int(boxed)
    )
    Path("a.jp2").write_bytes(data)
    assert pixels("a.jp2") == (values if samples == 1 else luminance(values)).tolist()
    assert build("a.jp2").LossyImageCompression == "00"


def test_signed_jpeg_2000(pixels):
    values = noise(65, 40, 12).astype("i2") - 2048
    Path("a.j2k").write_bytes(openjpeg.encode(values, bits_stored=12, photometric_interpretation=2))
    assert pixels("a.j2k") == (values + 2048).tolist()


def test_lossless_webp(build, pixels):
    Image.fromarray(noise()).save("a.webp", lossless=True)
    assert pixels("a.webp") == noise().tolist()
    assert build("a.webp").LossyImageCompression == "00"


@pytest.mark.parametrize(
    "options", [[], ["-interlace", "plane"], ["-colorspace", "CMYK"], ["-sampling-factor", "2x2"]]
)
def test_jpeg_variants(pixels, options):
    call("convert", write_png("a.png", noise(32, 24, samples=3)), *options, "a.jpg")
    assert pixels("a.jpg", kind="photo") == decoded_by_imagemagick("a.jpg", (24, 32)).tolist()


def test_an_mpo_gives_its_main_picture(cli, pixels):
    Image.fromarray(noise(samples=3)).save(
        "a.jpg", "MPO", save_all=True, append_images=[Image.new("RGB", (4, 4))]
    )
    assert pixels("a.jpg", kind="photo") == decoded_by_imagemagick("a.jpg", (9, 13)).tolist()
    assert "main picture of 2" in cli("a.jpg", flags(), "--dry-run").err


@pytest.mark.parametrize(
    ("name", "settings", "method", "samples"),
    [
        ("a.jpg", {}, "ISO_10918_1", 1),
        ("a.tif", {"compression": "jpeg"}, "ISO_10918_1", 1),
        ("a.webp", {}, None, 3),
        ("a.jp2", {"irreversible": True, "quality_layers": [5]}, "ISO_15444_1", 1),
        ("a.jp2", {"quality_layers": [5]}, "ISO_15444_1", 1),
    ],
)
def test_lossy_history_has_the_real_ratio(build, name, settings, method, samples):
    Image.fromarray(noise(300, 200)).save(name, **settings)
    dataset = build(name)
    assert (dataset.LossyImageCompression, dataset.get("LossyImageCompressionMethod")) == ("01", method)
    assert dataset.LossyImageCompressionRatio == pytest.approx(
        300 * 200 * samples / Path(name).stat().st_size, rel=0.03
    )
    dataset.save_as("a.dcm", enforce_file_format=True)
    assert_valid("a.dcm")


def test_a_photo_keeps_colour_and_profile_and_leaks_no_exif(cli, build):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif = Image.Exif()
    exif[315] = "SECRET-ARTIST"
    exif.get_ifd(0x8825)[18] = "SECRET-PLACE"
    exif.get_ifd(0x8769)[36867] = "2019:05:06 07:08:09"
    Image.fromarray(noise(samples=3)).save("a.jpg", exif=exif, icc_profile=profile)
    assert b"SECRET-PLACE" in Path("a.jpg").read_bytes()
    dataset = build("a.jpg", kind="photo", taken=None)
    assert (dataset.SOPClassUID.name, dataset.Modality, dataset.PhotometricInterpretation) == (
        "VL Photographic Image Storage",
        "XC",
        "RGB",
    )
    assert (dataset.ICCProfile[: len(profile)], dataset.AcquisitionDate, dataset.AcquisitionTime) == (
        profile,
        "20190506",
        "070809",
    )
    dataset.save_as("a.dcm", enforce_file_format=True)
    assert b"SECRET" not in Path("a.dcm").read_bytes()
    assert_valid("a.dcm")


def test_a_deep_photo_is_scaled_to_8_bits_and_says_so(build):
    values = noise(bits=16, samples=3)
    dataset = build(write_png("a.png", values), kind="photo")
    assert np.array_equal(dataset.pixel_array, np.rint(values / 257))
    assert "8 bits" in dataset.DerivationDescription


def test_resolution_is_used_only_on_request(cli, build):
    Image.fromarray(noise()).save("a.tif", dpi=(1270, 635))
    assert "--pixel-spacing file" in cli("a.tif", flags(pixel_spacing=None), "--dry-run").err
    assert build("a.tif", pixel_spacing="file").ImagerPixelSpacing == [0.04, 0.02]
    Image.fromarray(noise()).save("screen.jpg", dpi=(72, 72))
    assert "--pixel-spacing file" not in cli("screen.jpg", flags(pixel_spacing=None), "--dry-run").err
    assert "no sensor has" in cli("screen.jpg", flags(pixel_spacing="file"), "--dry-run").err


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "jpg", "jp2", "pgm", "webp", "gif"])
def test_a_truncated_file_fails_alone(cli, suffix):
    Image.fromarray(noise(200, 100)).save(f"cut.{suffix}")
    data = Path(f"cut.{suffix}").read_bytes()
    Path(f"cut.{suffix}").write_bytes(data[: len(data) // 2])
    done = cli(f"cut.{suffix}", picture(), flags(), "--output", "out", "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (1, ["failed", "written"])
    assert f"cut.{suffix}: the file is damaged" in done.err


@pytest.mark.parametrize("page", [1, 2])
def test_any_flipped_bit_in_the_pixels_of_a_png_is_refused(page):
    """Pillow stops at the last row, so it misses damage that keeps it from reaching the checksum."""
    frames = [np.random.default_rng(seed).integers(0, 4, (12, 40), dtype=np.uint8) for seed in range(page)]
    first, *later = map(Image.fromarray, frames)
    first.save("a.png", save_all=True, append_images=later)
    whole = Path("a.png").read_bytes()
    decode = format_of(whole).decode
    assert decode(whole, page - 1).bands[0].tobytes() == frames[-1].tobytes()

    def content_of(name):
        start = whole.rindex(name) + 4
        return range(start, start + int.from_bytes(whole[start - 8 : start - 4]))

    positions = [*content_of(b"fcTL"), *content_of(b"fdAT")] if later else content_of(b"IDAT")
    for position, bit in itertools.product(positions, range(8)):
        damaged = bytearray(whole)
        damaged[position] ^= 1 << bit
        with pytest.raises(ValueError, match="checksum"):
            decode(bytes(damaged), page - 1)


@pytest.mark.parametrize("options", [[], ["-t", "-w", "16", "-l", "16"], ["-f", "lsb2msb"]])
def test_damage_to_each_byte_of_a_deflated_tiff_is_noticed(build, options):
    values = np.random.default_rng(1).integers(0, 4, (12, 40), dtype=np.uint8)
    tifffile.imwrite("plain.tif", values)
    call("tiffcp", "-c", "zip", *options, "plain.tif", "a.tif")
    assert build("a.tif").PixelData == values.tobytes()
    whole = Path("a.tif").read_bytes()
    with tifffile.TiffFile("a.tif") as file:
        start, count = file.pages[0].dataoffsets[0], file.pages[0].databytecounts[0]
    refused = 0
    for position in range(start, start + count):
        Path("a.tif").write_bytes(whole[:position] + bytes([whole[position] ^ 8]) + whole[position + 1 :])
        try:
            assert build("a.tif").PixelData == values.tobytes()
        except PictureError:
            refused += 1
    assert refused > count * 0.9


@pytest.mark.parametrize("stated_length", [lambda count: 0, lambda count: count - 4], ids=["none", "short"])
def test_a_deflated_tiff_with_a_careless_strip_length_is_still_checked(build, stated_length):
    values = np.random.default_rng(1).integers(0, 4, (12, 40), dtype=np.uint8)
    tifffile.imwrite("a.tif", values, compression="zlib")
    with tifffile.TiffFile("a.tif", mode="r+b") as file:
        start, count = file.pages[0].dataoffsets[0], file.pages[0].databytecounts[0]
        file.pages[0].tags["StripByteCounts"].overwrite(stated_length(count))
    assert build("a.tif").PixelData == values.tobytes()
    with Path("a.tif").open("r+b") as stream:
        stream.seek(start + count - 12)
        stream.write(bytes(8))
    with pytest.raises(PictureError, match="damaged"):
        build("a.tif")


@pytest.mark.parametrize(("content", "words"), [(b"", "is empty"), (b"BMW service notes", "not a picture")])
def test_a_file_that_is_no_picture_fails_by_name(cli, content, words):
    Path("x.png").write_bytes(content)
    done = cli("x.png", flags(), "--dry-run")
    assert done.code == 1
    (line,) = done.err.splitlines()
    assert "x.png" in line
    assert words in line


@pytest.mark.parametrize("size", [(20000, 10000), (70000, 2), (60000, 60000)])
def test_too_many_pixels_are_refused_from_the_header(build, size):
    data = picture().read_bytes()
    header = b"IHDR" + struct.pack(">II", *size) + data[24:29]
    Path("a.png").write_bytes(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:])
    with pytest.raises(PictureError, match="over the limit"):
        build("a.png")


def test_too_large_a_file_is_refused_unread(build):
    with picture().open("r+b") as stream:
        stream.truncate(2**30 + 1)
    with pytest.raises(PictureError, match="1 GiB"):
        build("a.png")


@pytest.mark.parametrize(("bits", "greys"), [(8, [0, 255]), (4, [0, 255]), (4, list(range(16)))])
def test_bmp_whose_palette_looks_like_another_depth(pixels, bits, greys):
    indexes = noise(8, 5) % len(greys)
    rows = (indexes if bits == 8 else indexes[:, 0::2] << 4 | indexes[:, 1::2])[::-1].tobytes()
    palette = bytes(byte for grey in greys for byte in (grey, grey, grey, 0))
    header = struct.pack("<2s8xIIiiHH16xI4x", b"BM", 54 + len(palette), 40, 8, 5, 1, bits, len(greys))
    Path("a.bmp").write_bytes(header + palette + rows)
    assert pixels("a.bmp") == np.array(greys)[indexes].tolist()


def with_pixel_stream(change, chunk=b"IDAT"):
    """Rewrite a.png, with right CRCs, so that only the zlib stream itself can show what is wrong."""
    chunks = [
        (name, change(data) if name == chunk else data)
        for name, data in png.Reader(filename="a.png").chunks()
    ]
    with Path("a.png").open("wb") as stream:
        png.write_chunks(stream, chunks)
    return "a.png"


@pytest.mark.parametrize("interlace", [False, True])
def test_a_png_with_too_few_rows_is_refused_and_one_with_black_rows_is_not(build, pixels, interlace):
    values = noise(bits=16)
    values[-3:] = 0
    assert pixels(write_png("a.png", values, interlace=interlace)) == values.tolist()
    with pytest.raises(PictureError, match="lacks its last rows"):
        build(with_pixel_stream(lambda stream: zlib.compress(zlib.decompress(stream)[:-27])))


def only_flushed(stream):
    compressor = zlib.compressobj()
    return compressor.compress(zlib.decompress(stream)) + compressor.flush(zlib.Z_SYNC_FLUSH)


def with_a_surplus_row(stream):
    return zlib.compress(zlib.decompress(stream) + bytes(27))


@pytest.mark.parametrize(
    "change",
    [with_a_surplus_row, lambda stream: stream + bytes(5), lambda stream: stream[:-4], only_flushed],
    ids=["a surplus row", "padding", "no checksum", "never closed"],
)
def test_a_careless_png_stream_gives_its_pixels(pixels, change):
    values = noise(bits=16)
    write_png("a.png", values)
    assert pixels(with_pixel_stream(change)) == values.tolist()


@pytest.mark.parametrize("change", [bytes, with_a_surplus_row])
def test_a_png_stream_with_a_wrong_checksum_is_refused(build, change):
    write_png("a.png", noise(bits=16))
    with pytest.raises(PictureError, match="incorrect data check"):
        build(with_pixel_stream(lambda stream: change(stream)[:-4] + b"\0\0\0\1"))


@pytest.mark.parametrize(("page", "chunk"), [(1, b"IDAT"), (2, b"IDAT"), (2, b"fdAT")])
def test_a_png_stream_that_was_damaged_before_it_was_written_is_refused(build, page, chunk):
    chance = np.random.default_rng(1)
    first, second = (Image.fromarray(chance.integers(0, 4, (12, 40), dtype=np.uint8)) for _ in range(2))
    for _ in range(60):
        first.save("a.png", save_all=True, append_images=[second])
        with_pixel_stream(lambda stream: stream[:-9] + chance.bytes(3) + stream[-6:], chunk)
        with pytest.raises(PictureError, match="damaged"):
            build("a.png", page=page)


def test_a_later_frame_with_too_few_rows_is_refused(build):
    Image.fromarray(noise()).save("a.png", save_all=True, append_images=[Image.fromarray(noise(seed=1))])
    with_pixel_stream(lambda data: data[:4] + zlib.compress(zlib.decompress(data[4:])[:-14]), b"fdAT")
    with pytest.raises(PictureError, match="lacks its last rows"):
        build("a.png", page=2)


def test_a_jpeg_that_was_cut_and_closed_gets_a_warning(cli):
    Image.fromarray(noise(64, 64)).save("a.jpg")
    assert "warning" not in cli("a.jpg", flags(), "--dry-run").err
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes()[:1200] + b"\xff\xd9")
    assert "cut short" in cli("a.jpg", flags(), "--dry-run").err
