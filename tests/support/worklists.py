"""Worklist files, as Orthanc and wlmscpfs read them."""

from datetime import date, timedelta

import pydicom

TODAY, TOMORROW = (f"{date.today() + timedelta(days):%Y%m%d}" for days in (0, 1))
ENTRIES = [
    ("1001", "Phantom^Demo", "A1", TODAY, "ISO_IR 100"),
    ("1002", "Müller^Zoë", "A2", TODAY, "ISO_IR 100"),
    ("1002", "Müller^Zoë", "A3", TOMORROW, "ISO_IR 100"),
    ("10*", "Star^Test", "A4", TODAY, "ISO_IR 100"),
    ("2001", "Тест^Иван", "A5", TODAY, "ISO_IR 144"),
    ("2002", "山田^太郎", "A6", TODAY, "ISO_IR 192"),
]


def write_worklist(folder):
    folder.mkdir(parents=True)
    (folder / "lockfile").touch()
    for number, (patient_id, name, accession, day, character_set) in enumerate(ENTRIES, 1):
        step, entry = pydicom.Dataset(), pydicom.Dataset()
        step.update(
            {
                "Modality": "IO" if number < 6 else "XC",
                "ScheduledStationAETitle": "PROGENYIMAGING",
                "ScheduledProcedureStepStartDate": day,
                "ScheduledProcedureStepStartTime": f"1{number}0000",
                "ScheduledProcedureStepID": f"S{number}",
                "ScheduledProcedureStepDescription": "Bitewings",
            }
        )
        entry.update(
            {
                "SpecificCharacterSet": character_set,
                "PatientID": patient_id,
                "PatientName": name,
                "PatientBirthDate": "19900101",
                "PatientSex": "F",
                "AccessionNumber": accession,
                "StudyInstanceUID": f"1.2.3.{number}",
                "ReferringPhysicianName": "Test^Doc",
                "RequestedProcedureID": f"R{number}",
                "RequestedProcedureDescription": "Check-up",
                "ScheduledProcedureStepSequence": [step],
            }
        )
        entry.save_as(folder / f"{number}.wl", implicit_vr=False, little_endian=True)
    return folder
