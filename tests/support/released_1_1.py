"""Inputs for what version 1.1.0 added.

tests/released/1.1.0 holds what that version made of them. Add new cases elsewhere, and change none of these.
A compressed input is a file in that folder, so that no pin depends on an encoder's version.
"""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
from pydicom import uid

from support.dicom import code, foreign, item
from support.pictures import flags, write_pgm
from support.released import RELEASED, VALID

FOLDER = RELEASED / "1.1.0"
_HEAD = {"tooth": None, "pixel_spacing": "0.1", "with_source": True}
_PHOTO = ["--patient-id", "T1", "--kind", "photo"]
_TOOTH = ["--tooth", "46"]
_SIZE = ["--pixel-spacing", "0.03"]
_EXPOSURE = {"kvp": "70 kV", "tube_current": "7 mA", "exposure_time": "1/8 s"}
_PATTERN = "{family-name}_{given-name}_{patient-id}/{taken}/PA_{tooth}.pgm"
_PANORAMIC_UNIT = '<Sensor Kind="panoramic" Model="Wide" Width="8" Height="6" PixelSpacing="0.1"/>'
_CHILD_SERIES = '<Series Name="child" Views="right-bitewing, left-bitewing, upper-incisor"/>'
_DESCENDING = np.arange(4096, dtype="<u2")[::-1].tobytes()
_NO_UIDS = dict.fromkeys(("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID"))
_VALID_PANORAMIC = {
    **VALID,
    "sop_class": uid.DigitalXRayImageStorageForPresentation,
    "Modality": "PX",
    "PatientOrientation": ["L", "F"],
    "ImageLaterality": "B",
    "AnatomicRegionSequence": [code("661005")],
    "PrimaryAnatomicStructureSequence": None,
}


def _values(seed, nth=0):
    return ((np.arange(48).reshape(6, 8) * 79 + seed * 31 + nth) % 4095).astype("u2")


def _pgm(seed):
    return write_pgm("a.pgm", _values(seed), 4095)


def _folder(seed, names):
    for nth, name in enumerate(names):
        file = Path(f"folder-{seed}", name)
        file.parent.mkdir(parents=True, exist_ok=True)
        write_pgm(file, _values(seed, nth), 4095)
    return f"folder-{seed}"


def _numbered(count):
    return partial(_folder, names=[f"{number}.pgm" for number in range(1, count + 1)])


def _manifest(text, codec="utf-8"):
    """The text names the pictures 1.pgm to 4.pgm."""

    def make(seed):
        file = Path(_numbered(4)(seed), "list.csv")
        file.write_bytes(text.encode(codec))
        return ["--manifest", file]

    return make


def _kept(name):
    return lambda seed: shutil.copy(FOLDER / "pictures" / name, name)


def _dicom(raw=(), **header):
    """Each file has a patient of its own. `raw` replaces bytes, for values that pydicom would not write."""

    def make(seed, nth=0):
        own = {
            "PatientID": f"D{seed}",
            "SOPInstanceUID": f"1.2.4.{seed}.{nth}",
            "SeriesInstanceUID": f"1.2.6.{seed}",
            "StudyInstanceUID": f"1.2.5.{seed}",
        }
        file = Path(foreign(f"{seed}-{nth}.dcm", values=_values(seed, nth), **{**own, **header}))
        for old, new in dict(raw).items():
            data = file.read_bytes()
            assert (data.count(old), len(old)) == (1, len(new))
            file.write_bytes(data.replace(old, new))
        return file

    return make


def _named(name, codec, declared):
    text = name.encode(codec)
    blank = "N" * len(text)
    return _dicom({blank.encode(): text}, PatientName=blank, SpecificCharacterSet=declared)


def _of_tooth(value, scheme):
    return _dicom(PrimaryAnatomicStructureSequence=[code(value, scheme)])


def _of_former_region(seed):
    jaw = code("T-11180", "SNM3")
    jaw.AnatomicRegionModifierSequence = [code("T-5100A", "SNM3")]
    return _dicom(AnatomicRegionSequence=[jaw], ImageLaterality="L")(seed)


def _with_a_time_each(seed):
    times = enumerate(["100030", "100000.5"])
    return [_dicom(StudyTime=time, OperatorsName=f"Test^Op{nth}")(seed, nth) for nth, time in times]


def _padded(seed):
    file = _dicom(**VALID)(seed)
    file.write_bytes(file.read_bytes() + bytes(20))
    return file


def _cephalogram(view, **more):
    return _pgm, flags(kind="cephalometric", view=view, **_HEAD, **more), []


# Each case is how its files are made, its options, and the elements of its PACS.xml.
CASES = {
    "a panoramic": (_pgm, flags(kind="panoramic", **_HEAD), []),
    "an edited panoramic with marks": (
        _pgm,
        flags(kind="panoramic", rotate=180, marks="marks.json", **_HEAD),
        [],
    ),
    "a panoramic by its sensor": (_pgm, flags(tooth=None, pixel_spacing=None), [_PANORAMIC_UNIT]),
    "a cephalogram facing right": _cephalogram("lateral-facing-right"),
    "a cephalogram facing left": _cephalogram("lateral-facing-left"),
    "a frontal cephalogram": _cephalogram("frontal"),
    "a cephalogram by its orientation": _cephalogram(None, source_orientation="P,F"),
    "an upright cephalogram": _cephalogram("lateral-facing-right", source_orientation="H,A", upright=True),
    "every exposure fact": (
        _pgm,
        flags(**_EXPOSURE, dose_area_product="35 mGy cm2", operator="Phantom, Pat", with_source=True),
        [],
    ),
    "exposure in other units": (
        _pgm,
        flags(kvp="62,5", tube_current="6500 uA", exposure_time="120 ms", dose_area_product="3.5 uGy m2"),
        [],
    ),
    "a capture with exposure facts": (
        _pgm,
        flags(kind="capture", tooth=None, pixel_spacing=None, operator="Phantom, Pat", **_EXPOSURE),
        [],
    ),
    "a name in two parts": (_pgm, flags(patient_id="N1", family_name="Phantom", given_name="Zoë"), []),
    "a name with a title": (_pgm, flags(patient_id="N2", patient_name="Dr. Anna van der Phantom Jr."), []),
    "a decimal comma in a pixel size": (_pgm, flags(pixel_spacing="18,5 um"), []),
    "Palmer's notation": (_pgm, flags(tooth="UR4-7", notation="palmer"), []),
    "a pattern": (
        partial(_folder, names=[f"Phantom_Jane_007/2015-04-25/PA_{tooth}.pgm" for tooth in (36, 46)]),
        ["--pattern", _PATTERN, *_SIZE],
        [],
    ),
    "two patterns": (
        partial(_folder, names=["P1/20150425/RBW 1.pgm", "LBW/P2-2015-04-26.pgm"]),
        [
            *("--pattern", "{patient-id}/{taken}/{view} *.pgm"),
            *("--pattern", "{view}/{patient-id}-{taken}.pgm"),
            *_SIZE,
        ],
        [],
    ),
    "a manifest in another encoding": (
        _manifest(
            "file;patient-id;family-name;given-name;kvp;operator\n1.pgm;E1;Пробов;Иван;70;Тестова, Анна",
            "cp1251",
        ),
        flags(patient_id=None, encoding="windows-1251"),
        [],
    ),
    "the mount of one picture": (_pgm, flags(patient_id="M1", with_mount=True), []),
    "the mount of a full-mouth series": (
        _numbered(18),
        flags(patient_id="M2", tooth=None, view="fmx", with_mount=True),
        [],
    ),
    "the mount of bitewings": (
        _numbered(4),
        flags(patient_id="M3", tooth=None, view="bitewings", with_mount=True),
        [],
    ),
    "the mount of a clinic's series": (
        _numbered(3),
        flags(patient_id="M4", tooth=None, view="child", with_mount=True),
        [_CHILD_SERIES],
    ),
    "the mount of several kinds": (
        _manifest(
            "file,kind,view,pixel-spacing\n1.pgm,xray,left-bitewing,0.03\n2.pgm,panoramic,,0.1\n"
            "3.pgm,cephalometric,frontal,0.1\n4.pgm,photo,,"
        ),
        flags(patient_id="M5", tooth=None, pixel_spacing=None, with_mount=True),
        [],
    ),
    "a phone's JPEG": (_kept("phone.jpg"), _PHOTO, []),
    "a phone's HEIC": (_kept("phone.heic"), _PHOTO, []),
    "a phone's AVIF": (_kept("phone.avif"), _PHOTO, []),
    "a HEIC as it is stored": (_kept("phone.heic"), [*_PHOTO, "--ignore-exif-orientation"], []),
    "a mirrored lossless AVIF": (_kept("mirrored.avif"), [*_PHOTO, "--taken", "2015-04-03"], []),
    "a grey HEIC of 12 bits": (_kept("grey-12-bit.heic"), flags(), []),
    "DICOM in 12-bit JPEG": (_kept("jpeg-12-bit.dcm"), _TOOTH, []),
    "DICOM in lossless JPEG": (_kept("jpeg-lossless.dcm"), _TOOTH, []),
    "DICOM in JPEG-LS": (_kept("jpeg-ls.dcm"), _TOOTH, []),
    "an SNM3 tooth code": (_of_tooth("T-54500", "SNM3"), [], []),
    "an SRT code of a primary tooth": (_of_tooth("T-54610", "SRT"), [], []),
    "a former SCT tooth code": (_of_tooth("28480000", "SCT"), [], []),
    "a former region code": (_of_former_region, [], []),
    "a valid file with a former tooth code": (
        _dicom(**{**VALID, "PrimaryAnatomicStructureSequence": [code("T-54500", "SNM3")]}),
        [],
        [],
    ),
    "a file without class or UIDs": (
        _dicom(sop_class="1.2.276.0.7230010.3.1.0.1", **_NO_UIDS),
        [*_TOOTH, "--with-source"],
        [],
    ),
    "files with a study time and an operator each": (_with_a_time_each, _TOOTH, []),
    "placeholder dates": (
        _dicom(AcquisitionDate="18991230", ContentDate="20150404", PatientBirthDate="19000101"),
        _TOOTH,
        [],
    ),
    "a date with dots": (_dicom({b"DA\x08\x0020150403": b"DA\x08\x002015.4.3"}), _TOOTH, []),
    "decimal commas": (_dicom({b"0.02\\0.03": b"0,02\\0,03"}), _TOOTH, []),
    "only a Pixel Spacing": (_dicom(ImagerPixelSpacing=[0, 0], PixelSpacing=[0.025, 0.025]), _TOOTH, []),
    "a valid file but for its sex": (_dicom(**{**VALID, "PatientSex": "W"}), [], []),
    "a valid file with trailing zeros": (_padded, [], []),
    "a file that is turned as mounted": (_dicom(**VALID), ["--rotate", "90", "--as-mounted"], []),
    "raw values": (
        _dicom(
            sop_class=uid.DigitalIntraOralXRayImageStorageForProcessing,
            PresentationIntentType="FOR PROCESSING",
            PhotometricInterpretation="MONOCHROME1",
        ),
        _TOOTH,
        [],
    ),
    "a descending look-up table": (
        _dicom(VOILUTSequence=[item(LUTDescriptor=[4096, 0, 12], LUTData=_DESCENDING)]),
        _TOOTH,
        [],
    ),
    "Cyrillic as it is declared": (_named("Пробов^Иван", "iso8859-5", "ISO_IR 144"), _TOOTH, []),
    "Chinese as it is declared": (_named("测试^小明", "gb18030", "GB18030"), _TOOTH, []),
    "UTF-8 that is declared as Latin-1": (_named("Prüfer^Jörg", "utf-8", "ISO_IR 100"), _TOOTH, []),
    "an encoding that is named": (
        _named("Пробов^Иван", "cp1251", "ISO_IR 100"),
        [*_TOOTH, "--encoding", "windows-1251"],
        [],
    ),
    "an encoding that a name reveals": (
        _named("試験^太郎", "cp932", None),
        [*_TOOTH, "--patient-name", "試験^太郎"],
        [],
    ),
    "a name that lost its letters": (
        _dicom(PatientName="Pr?fer^J?rg"),
        [*_TOOTH, "--patient-name", "Prüfer^Jörg"],
        [],
    ),
    "a PX file": (_dicom(Modality="PX"), ["--with-source"], []),
    "a half panoramic": (_dicom(Modality="PX", ImageLaterality="R"), [], []),
    "a PX file as it is": (_dicom(**_VALID_PANORAMIC), ["--with-mount"], []),
    "a lateral skull's file": (
        _dicom(Modality="PX", BodyPartExamined="SKULL", PatientOrientation=["P", "F"]),
        [],
        [],
    ),
    "a frontal skull's file": (
        _dicom(Modality="DX", PositionerType="CEPHALOSTAT", ViewPosition="AP", PatientOrientation=["L", "F"]),
        [],
        [],
    ),
}
