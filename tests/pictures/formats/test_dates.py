"""Dates that are probably false get a warning, and stay as they were read."""

import os
from datetime import datetime
from pathlib import Path

import pydicom
import pytest
from PIL import ExifTags, Image, PngImagePlugin

from support.dicom import foreign
from support.pictures import flags, noise

Tag = ExifTags.Base
XMP = '<x xmlns:photoshop="p"><photoshop:DateCreated>2015-04-03T10:30</photoshop:DateCreated></x>'


def published(cli, file, *options):
    """The Study Date, and the warnings."""
    line = cli(file, flags(taken=None, patient_id="007"), *options, "--output", "out", "--json").line
    warnings = " ".join(
        note for note in line["notes"] if note.startswith("warning") and "date" in note.lower()
    )
    return pydicom.dcmread(f"out/{line['sop_instance_uid']}.dcm").StudyDate, warnings


def with_exif(file, original=None, **tags):
    exif = Image.Exif()
    exif.update({Tag[name]: value for name, value in tags.items()})
    if original:
        exif.get_ifd(ExifTags.IFD.Exif)[Tag.DateTimeOriginal] = original
    Image.fromarray(noise()).save(file, exif=exif.tobytes())
    return file


@pytest.mark.parametrize(
    ("day", "is_told"), [("2019-05-06", False), ("2019-05-07", False), ("2015-04-25", True)]
)
def test_a_folders_date_replaces_the_cameras_with_a_note(cli, day, is_told):
    Path("export", day).mkdir(parents=True)
    with_exif(f"export/{day}/a.jpg", "2019:05:06 07:08:09")
    options = ["--patient-id", "7", "--kind", "photo", "--output", "out", "--json"]
    line = cli("export", "--pattern", "{taken}/**", options).line
    assert pydicom.dcmread(f"out/{line['sop_instance_uid']}.dcm").StudyDate == day.replace("-", "")
    assert (f"it is dated {day} as given, but its metadata says 2019-05-06" in line["notes"]) is is_told


@pytest.mark.parametrize("file", ["a.jpg", "a.png", "a.webp"])
@pytest.mark.parametrize(
    ("stated", "is_doubted"),
    [
        ("1970:01:01 00:00:00", True),
        ("1970:03:09 14:00:00", True),
        ("1980:01:01 12:00:00", True),
        ("2000:01:01 15:00:00", True),
        ("2013:01:01 00:04:10", True),
        ("2013:01:01 12:00:40", True),
        ("2000:01:19 15:00:00", True),
        ("2013:01:01 11:30:00", False),
        ("2000:06:01 00:00:00", False),
    ],
)
def test_a_cameras_unset_clock(cli, file, stated, is_doubted):
    day, warnings = published(cli, with_exif(file, stated))
    assert (day, "--taken" in warnings) == (stated[:10].replace(":", ""), is_doubted)
    assert published(cli, file, "--taken", "2000-01-01") == ("20000101", "")


@pytest.mark.parametrize("file", ["a.jpg", "a.tif"])
@pytest.mark.parametrize(
    ("tags", "is_doubted"),
    [({"Software": "An Editor", "Make": "Example"}, True), ({}, True), ({"Make": "Example"}, False)],
)
def test_an_editors_save_date(cli, file, tags, is_doubted):
    day, warnings = published(cli, with_exif(file, DateTime="2021:05:06 10:00:00", **tags))
    assert (day, "last saved it" in warnings) == ("20210506", is_doubted)


def test_a_cameras_own_date_beside_an_editors_is_not_doubted(cli):
    file = with_exif("a.jpg", "2015:04:03 10:30:00", DateTime="2021:05:06 10:00:00", Software="An Editor")
    assert published(cli, file) == ("20150403", "")


@pytest.mark.parametrize(
    ("chunk", "content", "after_pixels"),
    [
        (b"tIME", b"\x07\xdf\x04\x03\x0a\x1e\x00", False),
        (b"tIME", b"\x07\xdf\x04\x03\x0a\x1e\x00", True),
        (b"tEXt", b"Creation Time\x002015-04-03T10:30:00", True),
        (b"tEXt", b"date:create\x002015-04-03T10:30:00+00:00", True),
        (b"iTXt", b"XML:com.adobe.xmp\0\0\0\0\0" + XMP.encode(), False),
    ],
)
def test_a_pngs_date_that_is_passed_over(cli, chunk, content, after_pixels):
    Image.fromarray(noise()).save("a.png")
    data = Path("a.png").read_bytes()
    split = data.index(b"IEND" if after_pixels else b"IDAT") - 4
    with Path("a.png").open("wb") as stream:
        stream.write(data[:split])
        PngImagePlugin.putchunk(stream, chunk, content)
        stream.write(data[split:])
    os.utime("a.png", (0, datetime(2021, 5, 6, 12).timestamp()))
    day, warnings = published(cli, "a.png")
    assert (day, "2015-04-03" in warnings, "--taken" in warnings) == ("20210506", True, True)
    os.utime("a.png", (0, datetime(2015, 4, 3, 12).timestamp()))
    assert published(cli, "a.png") == ("20150403", "")


def test_a_corrected_date_that_leaves_the_study_date_behind(cli):
    day, warnings = published(cli, foreign(), "--taken", "2016-07-08")
    assert (day, "Study Date stays 2015-04-03" in warnings, "--study-date" in warnings) == (
        "20150403",
        True,
        True,
    )
    assert published(cli, "in.dcm", "--taken", "2016-07-08", "--study-date", "2016-07-08") == ("20160708", "")
    assert published(cli, "in.dcm", "--taken", "2015-04-03 09:00") == ("20150403", "")


def test_a_header_may_date_a_film_before_digital_pictures(cli):
    assert published(cli, foreign(StudyDate="19850403")) == ("19850403", "")
    assert "never set" in published(cli, foreign(StudyDate="20000101"))[1]
