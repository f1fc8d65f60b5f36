"""Pixel Spacing and the dental media profile's attributes, which X-rays gained under their released UIDs."""

import shutil
from pathlib import Path

import pydicom
import pytest

from support import servers
from support.dicom import foreign
from support.pictures import flags, noise, picture, write_pgm
from support.programs import assert_valid, call

KINDS = [{}, {"tooth": None, "kind": "panoramic"}]


def written(cli, *arguments):
    done = cli(*arguments, "--output", "out", "--json")
    return [Path("out", f"{line['sop_instance_uid']}.dcm") for line in done.lines]


def without_pixel_spacing(file):
    """The file as version 1.1.0 wrote it."""
    call("dcmodify", "-nb", "-e", "PixelSpacing", shutil.copy(file, "old.dcm"))
    return "old.dcm"


@pytest.mark.parametrize("kind", KINDS)
def test_pixel_spacing_repeats_the_detectors_through_the_edits(cli, kind):
    given = flags(**kind, pixel_spacing="0.02,0.03", rotate=90, scale=0.5, with_source=True)
    files = written(cli, picture(), given)
    assert_valid(*files)
    source, image = map(pydicom.dcmread, files)
    assert source.PixelSpacing == source.ImagerPixelSpacing == [0.02, 0.03]
    assert image.PixelSpacing == image.ImagerPixelSpacing != [0.03, 0.02]
    assert "PixelSpacingCalibrationType" not in image


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bits", [8, 10, 12, 16])
def test_the_dental_media_profile_takes_an_x_ray(cli, kind, bits):
    (file,) = written(cli, write_pgm("a.pgm", noise(bits=bits), 2**bits - 1), flags(**kind))
    shutil.copy(file, "IMAGE")
    call("dcmmkdir", "-Pde", "--abort-inconsist-file", "IMAGE")
    assert pydicom.dcmread("DICOMDIR").DirectoryRecordSequence[-1].ReferencedFileID == "IMAGE"


@pytest.mark.parametrize("first", range(3))
def test_a_picture_and_the_files_written_of_it_are_one_object(cli, pacs, first):
    (file,) = written(cli, picture(), flags())
    forms = [["a.png", *flags()], [file], [without_pixel_spacing(file)]]
    for arguments in (forms[first:] + forms[:first]) * 2:
        assert cli(arguments, "--to", pacs.to, "--json").line["status"] == "stored"
    assert cli(file, "old.dcm", "--to", pacs.to).code == 0
    assert len(pacs.files) == 1
    call("dcmodify", "-nb", "-m", "PixelSpacing=0.028\\0.028", file)
    assert "same SOP Instance UID" in cli(file, "--to", pacs.to).err


@pytest.mark.parametrize("from_dicom", [False, True])
def test_a_copy_without_pixel_spacing_is_verified(cli, tmp_path, from_dicom):
    arguments = [foreign(), "--tooth", 46] if from_dicom else [picture(), *flags()]
    (file,) = written(cli, arguments)
    with servers.queryable_orthanc(tmp_path / "orthanc") as orthanc:
        to = f"ORTHANC@127.0.0.1:{orthanc.port}"
        assert cli(without_pixel_spacing(file), "--to", to).code == 0
        for form in (arguments, [file]):
            for mode in ("--verify", "--verify-pixels"):
                assert cli(form, mode, "--to", to, "--json").line["status"] == "verified"
