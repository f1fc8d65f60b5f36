"""A person at the page, in Chromium, with real servers behind it."""

import io
import json
import os
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from progeny_publish.model.dental.anatomy import FMX_ORDER
from progeny_publish.pictures.render.phantom import Phantom

from support import archives, servers
from support.dicom import foreign
from support.documents import pdf
from support.peer import Peer, storing
from support.pictures import flags, noise, picture, write_png
from support.programs import assert_valid, program
from support.review import Client
from support.settings import server, write_config
from support.worklists import write_worklist

# The slots in the order of a full-mouth series, with the side and the standard mounting of each.
ROW = [
    ("right molar", "R", "A"),
    ("right premolar", "R", "A"),
    ("right canine", "R", "AL"),
    ("incisor", "B", "L"),
    ("left canine", "L", "PL"),
    ("left premolar", "L", "P"),
    ("left molar", "L", "P"),
]
FULL_MOUTH = [
    *((f"Upper {name}", side, right, "Maxilla") for name, side, right in ROW),
    *((f"Lower {name}", side, right, "Mandible") for name, side, right in ROW),
    *(
        (f"{name.capitalize()} bitewing", side, right, "Jaw region")
        for name, side, right in ROW[:2] + ROW[5:]
    ),
]


def phantoms(folder, count):
    Path(folder).mkdir()
    files, phantom = [Path(folder, f"{number}.png") for number in range(1, count + 1)], Phantom()
    for file, view in zip(files, FMX_ORDER, strict=False):
        phantom.expose(view, file)
    return files


def uids(lines):
    return sorted(line["sop_instance_uid"] for line in lines)


def test_a_single_picture_arrives_as_it_was_shown(review, visit, pacs, cli):
    with Image.open(*phantoms("made", 1)) as made:
        upright = np.asarray(made)
    write_png("a.png", np.rot90(upright))
    height, width = upright.shape
    running = review("a.png", "--to", pacs.to)
    person = visit(running)
    expect(person.messages).to_contain_text("missing the teeth")
    expect(person.field("Patient ID")).to_have_accessible_description(re.compile("missing the patient's ID"))
    expect(person.send_button).to_be_disabled()
    person.large_picture()
    person.look("single-start")

    person.field("Patient ID").fill("1001")
    person.field("Name").fill("Phantom, Demo")
    person.field("Birth date").fill("1980-04-25")
    person.field("Pixel size").fill("0.05")
    person.press("Tooth 16", "Tooth 17", "Tooth 15", "Tooth 15", "Point")
    person.point_at(0.25, 0.125)
    person.press("Turn right", "Flip horizontally")
    expect(person.messages).to_contain_text("mirror image")
    person.large_picture()
    person.look("single-flipped")
    small = person.large_picture()
    person.press("Enlarge")
    assert person.large_picture()["height"] > 1.4 * small["height"]
    person.look("enlarged")
    person.press("Enlarge", "Undo", "Measure")
    expect(person.messages).not_to_contain_text("mirror image")
    person.point_at(0.25, 0.5)
    person.point_at(0.75, 0.5)
    length = person.page.get_by_role("list", name="Marks").locator("b")
    expect(length).to_be_visible()
    assert float(length.inner_text().removesuffix(" mm")) == pytest.approx(width / 2 * 0.05, abs=0.2)

    person.page.reload()
    expect(person.heading).to_have_text("Phantom, Demo")
    expect(person.button("Tooth 16")).to_have_attribute("aria-pressed", "true")
    expect(person.page.locator("#letters .right")).to_have_text("A")
    bar, box = person.page.locator("#scale"), person.large_picture()
    expect(bar).to_have_text("10 mm")
    assert bar.bounding_box()["width"] / box["width"] == pytest.approx(10 / (width * 0.05), abs=0.01)
    expect(person.send_button).to_be_enabled()
    person.look("single-ready")
    person.send_and_finish()

    code, lines = running.ended()
    assert (code, [line["status"] for line in lines]) == (0, ["stored", "stored"])
    assert_valid(*pacs.files)
    image, marks = (pacs.dataset(line["sop_instance_uid"]) for line in lines)
    assert (image.PatientID, image.PatientName, image.PatientBirthDate) == (
        "1001",
        "Phantom^Demo",
        "19800425",
    )
    assert (image.ImageLaterality, image.PatientOrientation) == ("R", ["A", "F"])
    assert [tooth.CodeValue for tooth in image.PrimaryAnatomicStructureSequence] == ["865995000", "863902006"]
    assert np.array_equal(image.pixel_array, upright)
    point, line = marks.FiducialSetSequence[0].FiducialSequence
    assert (point.ShapeType, line.ShapeType) == ("POINT", "LINE")
    # A quarter turn clockwise takes the top of a picture to its right, and its left to its top.
    drawn = [each.GraphicCoordinatesDataSequence[0] for each in (point, line)]
    assert drawn[0].GraphicData == pytest.approx([0.875 * width, 0.25 * height], abs=4)
    assert drawn[1].GraphicData == pytest.approx([width / 4, height / 2, width * 0.75, height / 2], abs=4)
    assert drawn[0].ReferencedImageSequence[0].ReferencedSOPInstanceUID == image.SOPInstanceUID

    written = [
        {
            "id": name,
            "shape": shape,
            "points": [[y, width - x] for x, y in zip(data[::2], data[1::2], strict=True)],
        }
        for name, shape, data in (
            ("Point 1", "POINT", [round(value, 2) for value in drawn[0].GraphicData]),
            ("Length 1", "LINE", [round(value, 2) for value in drawn[1].GraphicData]),
        )
    ]
    Path("marks.json").write_text(json.dumps({"marks": written}))
    who = {"patient_id": 1001, "patient_name": "Phantom, Demo", "birth_date": "1980-04-25"}
    same = flags(**who, tooth="16,17", notation="fdi", pixel_spacing=0.05, taken=None)
    typed = cli("a.png", same, "--rotate", 90, "--as-mounted", "--marks", "marks.json", "--dry-run", "--json")
    assert uids(typed.lines) == uids(lines)


def test_a_full_mouth_series_is_dragged_into_its_mount(review, visit, pacs, cli):
    files = phantoms("fmx", 18)
    facts = flags(tooth=None, pixel_spacing=0.05, patient_name="Phantom, Demo", birth_date="1980-04-25")
    running = review("fmx", facts, "--to", pacs.to)
    person = visit(running)
    expect(person.page.locator(".card img.loaded")).to_have_count(18)
    person.look("series-start")
    right, left = (person.slot(f"Upper {side} molar").bounding_box()["x"] for side in ("right", "left"))
    assert person.page.get_by_text("Patient's right").bounding_box()["x"] < 100 > right
    assert right < left

    # The first two go to each other's places, and are swapped at the end.
    slots = [name for name, *_ in (FULL_MOUTH[1], FULL_MOUTH[0], *FULL_MOUTH[2:])]
    for file, slot in zip(files, slots, strict=True):
        expect(person.send_button).to_be_disabled()
        person.button(file.name).drag_to(person.slot(slot))
        expect(person.slot(slot).get_by_role("button", name=file.name, exact=True)).to_be_visible()
        if file.name == "9.png":
            person.look("series-half")
    person.button("1.png").drag_to(person.slot("Upper right molar"))
    expect(person.slot("Upper right premolar").get_by_role("button", name="2.png")).to_be_visible()
    person.send_button.dblclick()
    expect(person.status).to_contain_text("18 pictures stored")
    person.page.reload()
    expect(person.status).to_contain_text("18 pictures stored")
    person.large_picture()
    person.look("series-done")
    person.press("Finish")

    code, lines = running.ended()
    assert (code, len(lines), len(pacs.files)) == (0, 18, 18)
    assert len(cli("history", "--json").lines) == 18
    for file, line, (_, side, right, jaw) in zip(files, lines, FULL_MOUTH, strict=True):
        stored = pacs.dataset(line["sop_instance_uid"])
        assert (stored.ImageLaterality, stored.PatientOrientation) == (side, [right, "F"])
        assert stored.AnatomicRegionSequence[0].CodeMeaning == jaw
        with Image.open(file) as original:
            assert np.array_equal(stored.pixel_array, np.asarray(original))
    assert uids(cli("fmx", facts, "--view", "fmx", "--as-mounted", "--dry-run", "--json").lines) == uids(
        lines
    )


def test_the_keyboard_alone_places_marks_and_sends(review, visit, pacs):
    write_png("p/a.png", noise(200, 100))
    picture("p/b.png", 1)
    running = review("p", flags(tooth=None), "--to", pacs.to)
    person = visit(running)

    def tab_to(control):
        expect(control).to_be_enabled()
        for _ in range(120):
            if control.evaluate("control => control === document.activeElement"):
                return person.page.keyboard.press("Enter")
            person.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reaches {control}")

    tab_to(person.page.get_by_role("tab", name="Bitewings", exact=True))
    tab_to(person.button("Point"))
    person.large_picture()
    for key in ("ArrowRight", "ArrowRight", "ArrowUp", "Enter"):
        person.page.keyboard.press(key)
    tab_to(person.button("Place in Left molar bitewing"))
    expect(person.button("b.png")).to_have_attribute("aria-pressed", "true")
    tab_to(person.button("Place in Right molar bitewing"))
    expect(person.send_button).to_be_enabled()
    person.look("bitewings")
    tab_to(person.send_button)
    expect(person.status).to_contain_text("2 pictures stored")
    tab_to(person.button("Finish"))
    first, marks, second = (pacs.dataset(line["sop_instance_uid"]) for line in running.ended()[1])
    assert (first.ImageLaterality, second.ImageLaterality) == ("L", "R")
    assert marks.FiducialSetSequence[0].FiducialSequence[0].GraphicCoordinatesDataSequence[0].GraphicData == [
        108,
        48,
    ]


def test_a_place_that_was_undone_stays_undone(review, visit, pacs):
    running = review(picture(), flags(tooth=None, view="right-molar-bitewing"), "--to", pacs.to)
    person = visit(running)
    places = person.page.locator("#place")
    places.focus()
    places.select_option("left-molar-bitewing")
    expect(person.button("Undo")).to_be_enabled()
    person.page.keyboard.press("Control+z")
    expect(places).to_have_value("right-molar-bitewing")
    person.send_and_finish()
    assert pacs.dataset(running.ended()[1][0]["sop_instance_uid"]).ImageLaterality == "R"


def test_inverting_and_the_sliders_show_what_a_viewer_will_show(review, visit, pacs):
    values = noise(60, 40, 12)
    write_png("a.png", values)
    running = review("a.png", flags(), "--to", pacs.to)
    person = visit(running)
    person.page.get_by_role("slider", name="Brightness").fill("30")
    person.page.get_by_role("slider", name="Contrast").fill("40")
    person.press("Invert", "Turn left")
    person.large_picture()
    address = running.address + person.page.locator("#large").get_attribute("src")
    shown = np.asarray(Image.open(io.BytesIO(person.page.request.get(address).body())))
    person.send_and_finish()
    stored = pacs.dataset(running.ended()[1][0]["sop_instance_uid"])
    assert np.array_equal(stored.pixel_array, 4095 - np.rot90(values))
    assert stored.WindowWidth == 2048
    # This is the linear function of PS3.3 C.11.2.1.2.
    viewed = (stored.pixel_array - (stored.WindowCenter - 0.5)) / (stored.WindowWidth - 1) + 0.5
    assert np.abs(shown - 255 * viewed.clip(0, 1)).max() < 0.51


def test_a_pacs_that_is_down_is_retried(review, visit, tmp_path):
    phantoms("p", 2)
    port = servers.free_port()
    running = review("p", flags(tooth=None), "--to", f"ARCHIVE@127.0.0.1:{port}")
    person = visit(running)
    person.press("Place in Upper right molar")
    expect(person.button("2.png")).to_have_attribute("aria-pressed", "true")
    person.press("Place in Upper right premolar")
    person.send_button.click()
    expect(person.status).to_have_text("2 pictures not sent.")
    expect(person.messages).to_contain_text("not sent: the PACS cannot be reached")
    expect(person.button("Retry 2 pictures")).to_be_enabled()
    person.look("pacs-down")
    person.press("Outcomes")
    expect(person.page.get_by_role("dialog")).to_contain_text(str(port))
    person.look("outcomes")
    person.press("Close")
    (tmp_path / "late").mkdir()
    with servers.running([program("storescp"), "-od", tmp_path / "late", port], port):
        person.send_and_finish()
    code, lines = running.ended()
    assert (code, [line["status"] for line in lines]) == (0, ["stored", "stored"])
    assert len(list((tmp_path / "late").iterdir())) == 2


def test_progress_survives_a_reload_and_a_retry_sends_only_what_failed(review, visit, stack):
    for seed in range(3):
        picture(f"p/{seed}.png", seed, tooth=str(44 + seed))

    def slow(call):
        call.peer.stalled.wait()
        storing(0xA700)(call)

    peer = stack.enter_context(Peer(storing(), slow, storing(), storing(0xA700)))
    stack.callback(peer.stalled.set)
    running = review("p", flags(tooth=None), "--to", peer.to, "--timeout", 200)
    person = visit(running)
    person.send_button.click()
    expect(person.status).to_have_text("Sending 2 of 3…")
    person.page.reload()
    expect(person.page.get_by_role("progressbar")).to_have_attribute("value", "1")
    expect(person.button("Turn left")).to_be_disabled()
    person.look("sending")
    peer.stalled.set()
    expect(person.status).to_have_text("2 pictures stored, 1 failed.")
    expect(person.field("Patient ID")).to_be_disabled()
    with person.page.expect_response("**/send"):
        person.press("Retry 1 picture")
    person.press("Finish")
    person.look("leaving")
    person.press("End anyway")
    expect(person.status).to_contain_text("You can close this page")
    person.look("ended")
    code, lines = running.ended()
    assert (code, sorted((line["file"][-5:], line["status"]) for line in lines)) == (
        1,
        [("0.png", "stored"), ("1.png", "failed"), ("2.png", "stored")],
    )
    assert len(peer.calls) == 4


def test_a_picture_that_another_patient_has_is_refused_before_send(review, visit, pacs, cli):
    (file,) = phantoms("p", 1)
    assert cli(file, flags(patient_name="First^Fay"), "--to", pacs.to).code == 0
    running = review(file, flags(patient_id="T2"), "--to", pacs.to)
    person = visit(running)
    expect(person.messages).to_contain_text("for another patient, 'T1' (First, Fay)")
    expect(person.send_button).to_be_disabled()
    person.look("wrong-patient")
    person.field("Patient ID").fill("T1")
    person.field("Name").fill("Other, Olga")
    expect(person.messages).to_contain_text("under another name")
    expect(person.send_button).to_be_enabled()
    person.press("Cancel", "End anyway")
    assert running.ended() == (2, [])
    assert len(pacs.files) == 1


def test_several_patients_are_never_given_to_one(review, visit, pacs):
    picture("a.png", **{"patient-id": "1001", "patient-name": "Sample^Sam"})
    running = review("a.png", foreign(), flags(patient_id=None, taken=None), "--to", pacs.to)
    person = visit(running)
    expect(person.heading).to_have_text("2 different patients")
    expect(person.field("Name")).to_be_disabled()
    person.look("several-patients")
    person.field("Patient ID").fill("1001")
    person.press("in.dcm")
    expect(person.messages).to_contain_text("'007' is a different patient from '1001'")
    expect(person.send_button).to_be_disabled()
    person.look("clash")
    person.press("Leave out")
    expect(person.heading).to_have_text("Sample, Sam")
    person.send_and_finish()
    (line,) = running.ended()[1]
    assert pacs.dataset(line["sop_instance_uid"]).PatientID == "1001"


def test_markup_in_a_name_or_a_file_name_stays_text(review, visit, pacs):
    name, file = '<b>Bold</b>^<img src "x">', "<img src=x onerror=alert(1)>.png"
    running = review(picture(file), flags(patient_name=name, tooth="<i>9"), "--to", pacs.to)
    person = visit(running)
    expect(person.heading).to_have_text('<b>Bold</b>, <img src "x">')
    expect(person.page.locator("#picture-name")).to_have_text(file)
    expect(person.page.get_by_role("banner")).to_contain_text("'<I>9' is not a tooth")
    assert person.page.locator("h1 *, i, img[src=x], img:not([src^=pictures]):not(#large)").count() == 0
    person.look("markup")
    person.press("Visit")
    person.look("visit")
    person.field("Tooth").fill("46")
    person.press("Done")
    person.send_and_finish()
    assert pacs.dataset(running.ended()[1][0]["sop_instance_uid"]).PatientName == name


def test_practice_software_opens_it_empty_and_dropped_files_keep_their_day(
    review, visit, pacs, tmp_path, cli
):
    (tmp_path / "temp").mkdir()
    who = ["--patient-id", "", "--family-name", "van Example", "--given-name", "Eve", "--sex", ""]
    write_config(server(pacs.port), '<Station ToothNotation="universal"/>', '<Sensor PixelSpacing="0.03"/>')
    running = review(who, "--birth-date", "03/04/2010", TMPDIR=str(tmp_path / "temp"))
    person = visit(running)
    expect(person.heading).to_have_text("van Example, Eve")
    for field in ("Patient ID", "Birth date"):
        expect(person.field(field)).to_have_attribute("aria-invalid", "true")
    person.look("empty")
    person.field("Patient ID").fill("77")
    person.field("Birth date").fill("2010-04-03")

    taken = datetime(2016, 5, 6, 7, 8, 9).timestamp()
    os.utime(picture(), (taken, taken))
    devtools = person.page.context.new_cdp_session(person.page)
    data = {"items": [], "files": [str(Path("a.png").absolute())], "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        devtools.send("Input.dispatchDragEvent", {"type": step, "x": 900, "y": 400, "data": data})
    person.press("Child", "Tooth T")
    expect(person.send_button).to_be_enabled()
    person.look("child")
    assert list((tmp_path / "temp").rglob("a.png"))
    person.send_and_finish()
    code, (line,) = running.ended()
    stored = pacs.dataset(line["sop_instance_uid"])
    assert (code, line["file"], stored.StudyDate, stored.ImageLaterality) == (0, "a.png", "20160506", "R")
    assert list((tmp_path / "temp").iterdir()) == []
    who[1] = "77"
    typed = cli("a.png", who, "--birth-date", "2010-04-03", "--tooth", "T", "--dry-run", "--json")
    assert uids(typed.lines) == uids([line])


def test_the_patient_is_picked_from_the_worklist_or_looked_up(review, visit, tmp_path, cli):
    known = {"DicomAlwaysAllowFind": True, "DicomAlwaysAllowFindWorklist": True}
    with servers.orthanc(tmp_path / "orthanc", write_worklist(tmp_path / "worklist"), **known) as orthanc:
        archives.seed(orthanc, "55", "Known^Kim", PatientBirthDate="19700102", PatientSex="F")
        write_config(
            server(orthanc.port, 'Name="Main archive" Query="true"', "ORTHANC"),
            server(orthanc.port, "", "ORTHANC", "Worklist"),
        )
        facts = flags(patient_id=None, taken=None)
        running = review(picture(), facts)
        person = visit(running)
        person.field("Patient ID").fill("55")
        person.field("Name").fill("Wrong, Will")
        expect(person.messages).to_contain_text("belongs to 'Known, Kim'")
        expect(person.send_button).to_be_disabled()
        person.look("look-up-clash")
        person.field("Name").fill("")
        person.press("This is the patient")
        expect(person.heading).to_have_text("Known, Kim")
        expect(person.field("Birth date")).to_have_value("1970-01-02")
        person.field("Patient ID").fill("56")
        expect(person.field("Name")).to_have_value("")

        person.press("Worklist")
        entry = person.page.get_by_role("button", name="Müller, Zoë")
        expect(entry).to_be_visible()
        person.look("worklist")
        entry.click()
        expect(person.heading).to_have_text("Müller, Zoë")
        person.send_and_finish()
        (line,) = running.ended()[1]
        (stored,) = [tags for tags in orthanc.tags() if tags["PatientID"] == "1002"]
        assert (stored["AccessionNumber"], stored["StudyInstanceUID"]) == ("A2", "1.2.3.2")
        assert uids(
            cli("a.png", facts, "--worklist", "--accession", "A2", "--dry-run", "--json").lines
        ) == uids([line])


def test_a_document_is_shown_as_a_card_and_goes_unchanged(review, visit, pacs):
    running = review(pdf(), "--patient-id", "T1", "--to", pacs.to)
    person, client = visit(running), Client(running.address)
    (card,) = client.checked()["pictures"]
    client.act("turn", status=409, picture=card["id"], turn="right")
    person.look("document")
    person.send_and_finish()
    assert running.ended()[0] == 0
    assert pdf().read_bytes() in pacs.files[0].read_bytes()
