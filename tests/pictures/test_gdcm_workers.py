"""One GDCM process decodes picture after picture, until it meets damage."""

import subprocess

import numpy as np
import pydicom
import pytest
from pydicom.encaps import generate_frames

from progeny_publish.pictures.codecs import gdcm_process
from progeny_publish.pictures.codecs.headers import read_stream_header

from support.dicom import foreign
from support.pictures import noise
from support.programs import call


def stream_of(values):
    call("dcmcjpeg", foreign(values=values), "coded.dcm")
    return next(generate_frames(pydicom.dcmread("coded.dcm").PixelData))


def decoded(stream):
    return gdcm_process.run_gdcm(stream, read_stream_header(stream))[0]


@pytest.fixture
def workers(monkeypatch):
    started = []

    class Counted(subprocess.Popen):
        def __init__(self, command, **options):
            super().__init__(command, **options)
            if "gdcm_worker" in command[-1]:
                started.append(self)

    gdcm_process.stop_workers()
    monkeypatch.setattr(subprocess, "Popen", Counted)
    yield started
    gdcm_process.stop_workers()
    assert all(worker.poll() is not None for worker in started)


def test_one_process_decodes_pictures_of_any_size(workers):
    for values in (noise(40, 34, 12), noise(15, 11, 8), noise(300, 200, 12, seed=1)):
        assert np.array_equal(np.frombuffer(decoded(stream_of(values)), values.dtype), values.ravel())
    assert len(workers) == 1


def test_a_process_that_has_met_damage_or_has_died_is_replaced(workers):
    values = noise(40, 34, 12)
    stream = stream_of(values)
    decoded(stream[: len(stream) // 2] + b"\xff\xd9")
    assert (decoded(stream), len(workers)) == (values.tobytes(), 2)
    workers[1].kill()
    workers[1].wait()
    assert (decoded(stream), len(workers)) == (values.tobytes(), 3)
