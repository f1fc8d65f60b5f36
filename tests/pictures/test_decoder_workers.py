"""One process runs GDCM and libheif for picture after picture. A missing decoder stops only its formats."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pillow_heif
import pydicom
import pytest
from packaging.version import Version
from pydicom.encaps import encapsulate, generate_frames

from progeny_publish import PictureError
from progeny_publish.pictures.codecs import decoder_process
from progeny_publish.pictures.codecs.headers import read_stream_header
from progeny_publish.pictures.codecs.streams import decode_stream

from support.dicom import VALUES, foreign
from support.pictures import flags, noise, picture, write_png
from support.programs import call


def heic(values):
    call("heif-enc", "-L", "-p", "chroma=444", write_png("source.png", values), "-o", "a.heic")
    return Path("a.heic")


def stream_of(values):
    call("dcmcjpeg", foreign(values=values), "coded.dcm")
    return next(generate_frames(pydicom.dcmread("coded.dcm").PixelData))


def decoded(stream):
    return decode_stream(stream, read_stream_header(stream), luma_chroma=False).data


@pytest.fixture
def workers(monkeypatch):
    started = []

    class Counted(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__(command, **options)
            if "decoder_worker" in command[-1]:
                started.append(self)

    decoder_process.stop_workers()
    monkeypatch.setattr(subprocess, "Popen", Counted)
    yield started
    decoder_process.stop_workers()
    assert all(worker.poll() is not None for worker in started)


@pytest.fixture
def in_workers(workers, monkeypatch):
    """Puts a module of this name and code in the way of the workers, whatever is installed."""

    def replace_module(name, code):
        folder = Path("modules").absolute()
        folder.mkdir()
        (folder / f"{name}.py").write_text(code)
        monkeypatch.setenv("PYTHONPATH", str(folder))

    return replace_module


@pytest.fixture
def without_gdcm(in_workers):
    in_workers("gdcm", "raise ModuleNotFoundError(\"No module named 'gdcm'\")")


def test_one_process_decodes_pictures_of_any_size_and_format(workers, build):
    for values in (noise(40, 34, 12), noise(15, 11, 8), noise(300, 200, 12, seed=1)):
        assert np.array_equal(np.frombuffer(decoded(stream_of(values)), values.dtype), values.ravel())
        assert np.array_equal(build(heic(noise(64, 80))).pixel_array, noise(64, 80))
    assert len(workers) == 1


def test_a_process_that_has_met_damage_or_has_died_is_replaced(workers):
    values = noise(40, 34, 12)
    stream = stream_of(values)
    with pytest.raises(ValueError, match="its compressed pixels"):
        decoded(stream[: len(stream) // 2] + b"\xff\xd9")
    assert (decoded(stream), len(workers)) == (values.tobytes(), 2)
    workers[1].kill()
    workers[1].wait()
    assert (decoded(stream), len(workers)) == (values.tobytes(), 3)


def test_a_process_in_which_libheif_met_damage_is_replaced(workers, build):
    file = heic(noise(64, 80))
    Path("damaged.heic").write_bytes(file.read_bytes().replace(b"hvcC", b"free"))
    with pytest.raises(PictureError, match=r"damaged.*holds no picture"):
        build("damaged.heic")
    assert np.array_equal(build(file).pixel_array, noise(64, 80))
    assert len(workers) == 2


def test_libheif_has_its_security_fixes_and_stays_out_of_our_process():
    assert Version(pillow_heif.libheif_version()) >= Version("1.23.4")
    arguments = [heic(noise(64, 80)), *flags(), "--output", "out"]
    command = [sys.executable, "-X", "importtime", "-m", "progeny_publish", *map(str, arguments)]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ("pydicom" in imports, "pillow_heif" in imports) == (True, False)
    assert np.array_equal(pydicom.dcmread(*Path("out").iterdir()).pixel_array, noise(64, 80))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import os; os.abort()", "its decoder crashed or hung"),
        ("raise MemoryError", "too little free memory"),
        ("raise ImportError('DLL load failed')", "(DLL load failed); export it as JPEG or PNG, or install"),
    ],
)
def test_whatever_stops_libheif_fails_only_its_file(cli, in_workers, code, message):
    in_workers("pillow_heif", code)
    done = cli(heic(noise(64, 80)), picture("b.png"), flags(), "--output", "out", "--json")
    assert [line["status"] for line in done.lines] == ["failed", "written"]
    assert message in done.err


def test_a_decoder_that_hangs_is_stopped(build, in_workers, monkeypatch):
    in_workers("pillow_heif", "import threading; threading.Event().wait()")
    monkeypatch.setattr(decoder_process, "_LEAST_SECONDS", 0)
    with pytest.raises(PictureError, match="crashed or hung"):
        build(heic(noise(64, 80)))


@pytest.mark.parametrize("coder", [("dcmcjpeg", "+e1"), ("dcmcjpeg", "+ee"), ("dcmcjpls",)], ids=" ".join)
def test_without_gdcm_its_formats_are_refused_with_the_remedy(cli, without_gdcm, coder):
    call(*coder, foreign(PatientID="T1"), "coded.dcm")
    done = cli("coded.dcm", heic(noise(64, 80)), flags(), "--output", "out", "--json")
    assert [line["status"] for line in done.lines] == ["failed", "written"]
    assert "(No module named 'gdcm'); export it uncompressed, or install" in done.err
    assert "damaged" not in done.err


@pytest.mark.parametrize("coder", [("dcmcrle",), ("gdcmconv", "--j2k")], ids=" ".join)
def test_without_gdcm_other_compressions_are_read(build, without_gdcm, coder):
    call(*coder, foreign(PatientID="T1"), "coded.dcm")
    assert np.array_equal(build("coded.dcm").pixel_array, VALUES)


def test_without_gdcm_baseline_jpeg_is_read_with_a_warning_unless_it_is_cut_short(cli, build, without_gdcm):
    call("dcmcjpeg", "+eb", foreign(values=noise(40, 34), PatientID="T1"), "coded.dcm")
    call("dcmdjpeg", "coded.dcm", "decoded.dcm")
    assert np.array_equal(build("coded.dcm").pixel_array, pydicom.dcmread("decoded.dcm").pixel_array)
    assert "warning: its JPEG pixels were not checked" in cli("coded.dcm", flags(), "--dry-run").err
    dataset = pydicom.dcmread("coded.dcm")
    dataset.PixelData = encapsulate([next(generate_frames(dataset.PixelData))[:-200]])
    dataset.save_as("cut.dcm")
    with pytest.raises(PictureError, match="cut short"):
        build("cut.dcm")
