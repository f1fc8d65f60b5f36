"""Inputs that version 1.0.0 misread. tests/released holds the journal that it wrote for them."""

import os
from pathlib import Path

from support.dicom import code, foreign
from support.pictures import flags, noise, write_pgm
from support.programs import call
from support.settings import write_config


def _picture(seed):
    return write_pgm(f"{seed}.pgm", noise(seed=seed), 255)


def _dicom(seed, **header):
    file = foreign(f"{seed}.dcm", values=noise(40, 34, seed=seed), SOPInstanceUID=f"1.2.4.{seed}", **header)
    os.utime(file, (1.5e9, 1.5e9))
    return file


def _swapped_size(seed):
    call("dcmcjpeg", "+eb", _dicom(seed), "coded.dcm")
    call("dcmodify", "-nb", "-m", "Rows=40", "-m", "Columns=34", "-m", "SOPInstanceUID=1.2.6", "coded.dcm")
    os.utime("coded.dcm", (1.5e9, 1.5e9))
    return "coded.dcm"


def misread_commands():
    """The arguments for each case, after its files have been written."""
    Path("marks.json").write_text('{"marks": [{"id": "m", "shape": "POINT", "points": [[1, 1]]}]}')
    write_config('<Sensor Name="comma" PixelSpacing="18,5 um"/>')
    return {
        "the pixel size": [
            _picture(1),
            *flags(pixel_spacing="18,5 um", with_source=True, marks="marks.json"),
        ],
        "the sensor's pixel size": [_picture(2), *flags(pixel_spacing=None, sensor="comma")],
        "a name": [_picture(3), *flags(patient_id="T3", patient_name="John Phantom Jr.")],
        "a rare letter": [_picture(4), *flags(patient_id="T4", patient_name="\ufa19\u7530^Test")],
        "a sex": [_dicom(5, PatientSex="W"), "--tooth", "46"],
        "a date": [_dicom(6, AcquisitionDate="19000101"), "--tooth", "46"],
        "a tooth code": [
            _dicom(7, PrimaryAnatomicStructureSequence=[code("T-54500", "SNM3")]),
            "--view",
            "lower-right-molar",
        ],
        "a panoramic": [_dicom(8, Modality="PX"), "--tooth", "46"],
        "the pixels": [_swapped_size(9), "--tooth", "46"],
    }
