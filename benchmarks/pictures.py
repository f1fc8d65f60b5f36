"""The benchmark's input."""

import random
from pathlib import Path

from PIL import Image, ImageMath
from pydicom.uid import CTImageStorage

from progeny_publish import build_dataset
from progeny_publish.model.dental.anatomy import FMX_ORDER
from progeny_publish.pictures.render.phantom import Phantom

SIZE = (1300, 1700)


def make_radiographs(folder: Path) -> None:
    """18 phantoms with six bits of noise a pixel: as 12 bits in a 16-bit PNG, and as an 8-bit BMP."""
    phantom, chance = Phantom(), random.Random(1)
    for kind in ("png", "bmp"):
        (folder / kind).mkdir()
    for number, view in enumerate(FMX_ORDER, 1):
        file = folder / "png" / f"{number:02}.png"
        phantom.expose(view, file)
        with Image.open(file) as small:
            smooth = small.convert("I").resize(SIZE, Image.Resampling.BILINEAR)
        grain = Image.frombytes("L", SIZE, chance.randbytes(SIZE[0] * SIZE[1]))
        noisy = ImageMath.lambda_eval(
            lambda given: given["smooth"] + given["grain"] / 4, smooth=smooth, grain=grain
        )
        noisy.convert("I;16").save(file)
        noisy.point(lambda value: value / 16).convert("L").save(folder / "bmp" / f"{number:02}.bmp")


def make_dicom_files(folder: Path) -> None:
    """Valid files of the radiographs for ten patients: 108 in `dicom`, and 72 in `more-dicom`."""
    for name in ("dicom", "more-dicom"):
        (folder / name).mkdir()
    for number, view in enumerate(FMX_ORDER, 1):
        facts = {"patient-id": "P", "view": view.name, "pixel-spacing": "0.019"}
        dataset = build_dataset(folder / "png" / f"{number:02}.png", facts)
        for patient in range(1, 11):
            # One pixel makes it another picture, which the guard lets go to another patient.
            dataset.PixelData = patient.to_bytes(2, "little") + dataset.PixelData[2:]
            dataset.PatientID = f"P{patient}"
            dataset.StudyInstanceUID, dataset.SeriesInstanceUID = f"2.25.1{patient}", f"2.25.2{patient}"
            dataset.SOPInstanceUID = f"2.25.3{patient:02}{number:02}"
            file = folder / ("dicom" if patient <= 6 else "more-dicom") / f"{patient:02}-{number:02}.dcm"
            dataset.save_as(file, enforce_file_format=True)


def make_photos(folder: Path) -> None:
    """8 JPEG photos of 24 megapixels, with enough grain to take about 5.5 MB each, as a camera's do."""
    (folder / "photos").mkdir()
    chance = random.Random(3)
    for number in range(8):
        coarse = Image.frombytes("RGB", (900, 600), chance.randbytes(900 * 600 * 3))
        coarse.resize((6000, 4000), Image.Resampling.BICUBIC).save(
            folder / f"photos/{number}.jpg", quality=80
        )


def make_ct_slices(folder: Path) -> None:
    """A CT series in `ct`: 400 slices of 512 x 512 pixels of noise, with about 50 attributes each."""
    (folder / "ct").mkdir()
    chance = random.Random(3)
    dataset = build_dataset(
        folder / "png" / "01.png", {"patient-id": "CT", "tooth": "46", "pixel-spacing": "0.019"}
    )
    dataset.SOPClassUID, dataset.Modality = CTImageStorage, "CT"
    dataset.Rows = dataset.Columns = 512
    dataset.BitsStored, dataset.HighBit = 16, 15
    dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    for number in range(1, 401):
        dataset.SOPInstanceUID, dataset.InstanceNumber = f"2.25.4{number}", number
        dataset.ImagePositionPatient = [0, 0, number / 4]
        dataset.PixelData = chance.randbytes(2 * 512 * 512)
        dataset.save_as(folder / "ct" / f"{number:03}.dcm", enforce_file_format=True)


def make_archive_manifest(folder: Path, rows: int) -> Path:
    """The 18 radiographs over and over, each time as another visit."""
    lines = (f"png/{row % 18 + 1:02}.png,P{row % 18},A{row},46,0.019" for row in range(rows))
    return _manifest(folder / f"archive-{rows}.csv", "file,patient-id,accession,tooth,pixel-spacing", *lines)


def make_long_manifest(folder: Path, rows: int) -> Path:
    """A small file for each row, ten to a patient. The last row is faulty, which ends the run."""
    chance, lines = random.Random(2), []
    for row in range(rows):
        name = f"small/{row // 1000}/{row}.png"
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.frombytes("L", (16, 16), chance.randbytes(256)).save(folder / name)
        tooth = 99 if row == rows - 1 else 41 + row % 8
        lines.append(
            f'{name},{row // 10:06},"Phantom, No{row // 10}",'
            f"1980-04-25,2015-04-{row % 10 + 1:02},{tooth},0.019"
        )
    return _manifest(
        folder / "long.csv", "file,patient-id,patient-name,birth-date,taken,tooth,pixel-spacing", *lines
    )


def _manifest(file: Path, *lines: str) -> Path:
    file.write_text("\n".join(lines))
    return file
