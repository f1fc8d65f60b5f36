"""CBCT files as another maker's software might write them."""

from pathlib import Path

import pydicom
from pydicom import uid

from support.dicom import foreign, item
from support.pictures import noise


def ct_slice(name, number=1, series="1.2.4.1", **changes):
    """A valid CT image, with a private attribute and a sequence of undefined length."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    attributes = {
        **dict.fromkeys(("PatientBirthDate", "PatientSex", "ReferringPhysicianName", "AccessionNumber"), ""),
        **dict.fromkeys(("PositionReferenceIndicator", "KVP", "AcquisitionNumber", "PatientPosition"), ""),
        "values": noise(24, 24, 12, seed=number + 1000 * int(series.rpartition(".")[2])),
        "SOPInstanceUID": f"{series}.{number}",
        "SeriesInstanceUID": series,
        "StudyInstanceUID": "1.2.4",
        "FrameOfReferenceUID": "1.2.5",
        "StudyID": "1",
        "Modality": "CT",
        "BodyPartExamined": "JAW",
        "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
        "SeriesNumber": 1,
        "InstanceNumber": number,
        "ImagerPixelSpacing": None,
        "PixelSpacing": ["0.2", "0.2"],
        "SliceThickness": "0.2",
        "ImagePositionPatient": ["0", "0", f"{number / 5:g}"],
        "ImageOrientationPatient": ["1", "0", "0", "0", "1", "0"],
        "RescaleIntercept": "-1000",
        "RescaleSlope": "1",
        "ProcedureCodeSequence": [item(CodeValue="1", CodingSchemeDesignator="DCM", CodeMeaning="CBCT")],
        **changes,
    }
    dataset = pydicom.dcmread(foreign(name, attributes.pop("sop_class", uid.CTImageStorage), **attributes))
    dataset.private_block(0x0009, "EXAMPLE", create=True).add_new(1, "LO", "kept")
    dataset["ProcedureCodeSequence"].is_undefined_length = True
    dataset.ProcedureCodeSequence[0].is_undefined_length_sequence_item = True
    dataset.save_as(name, enforce_file_format="SOPInstanceUID" in dataset)
    return Path(name)


def ct_series(folder="ct", count=3, series="1.2.4.1", **changes):
    return [ct_slice(f"{folder}/{number}.dcm", number, series, **changes) for number in range(1, count + 1)]


def volume(name="volume.dcm", frames=3, side=24):
    """One file with many frames, which are written one by one."""
    ct_slice(
        name,
        sop_class=uid.EnhancedCTImageStorage,
        NumberOfFrames=frames,
        Rows=side,
        Columns=side,
        PixelData=None,
    )
    frame = noise(side, side, 12).tobytes()
    with Path(name).open("ab") as file:
        file.write(b"\xe0\x7f\x10\0OW\0\0" + (frames * len(frame)).to_bytes(4, "little"))
        for _ in range(frames):
            file.write(frame)
    return Path(name)


def data_set_of(file):
    """The bytes after the File Meta Information."""
    data = Path(file).read_bytes()
    return data[144 + int.from_bytes(data[140:144], "little") :]
