"""A day at the chair: one patient after another, from dropped files or from a watched folder."""

import json
import os
import re
import shutil
from datetime import datetime
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from progeny_publish.model.dental.anatomy import ORTHODONTIC

from support import servers
from support.dicom import foreign
from support.peer import Peer, storing
from support.pictures import flags, noise, picture, write_png
from support.review import Client
from support.settings import write_config

BITEWINGS = [
    f"{place} bitewing" for place in ("Right molar", "Right premolar", "Left premolar", "Left molar")
]
SENSOR = ["--pixel-spacing", "0.03"]


@pytest.fixture
def watching(review):
    Path("inbox").mkdir()
    return lambda to, *more: review("watch", "inbox", "--settle", "0.05", "--to", to, SENSOR, *more)


def expose(name, seed):
    """Save a picture as a sensor's software does, though all at once."""
    write_png("saving.png", noise(40, 30, seed=seed)).replace(f"inbox/{name}")


def in_folder(*parts):
    return sorted(file.name for file in Path("inbox", *parts).glob("[!.]*") if file.is_file())


def on_screen(person, place):
    """The pixels of the large picture, read back from the browser."""
    person.card_in(place).click()
    person.large_picture()
    width, red = person.page.locator("#large").evaluate("""(image) => {
      const context = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
      context.drawImage(image, 0, 0);
      const { data } = context.getImageData(0, 0, image.naturalWidth, image.naturalHeight);
      return [image.naturalWidth, [...data].filter((_, index) => index % 4 === 0)];
    }""")
    return np.array(red).reshape(-1, width)


def test_two_patients_from_a_watched_folder_arrive_in_orthanc_as_they_were_shown(
    watching, visit, stack, tmp_path
):
    orthanc = stack.enter_context(servers.orthanc(tmp_path / "orthanc"))
    running, shown = watching(orthanc.to), {}
    person = visit(running)
    expect(person.status).to_have_text("Waiting for the first picture.")
    person.look("day-empty")

    def take(name, seed, place):
        expose(name, seed)
        expect(person.card_in(place)).to_have_accessible_name(name)

    def begin(patient_id, name):
        person.field("Patient ID").fill(patient_id)
        person.field("Name").fill(name)
        person.page.get_by_role("tab", name="Bitewings", exact=True).click()
        expect(person.page.locator("body")).to_have_attribute("data-busy", "false")

    def look_and_send(places):
        for place in places:
            shown[person.heading.inner_text(), place] = on_screen(person, place)
        person.send_button.click()
        expect(person.status).to_have_text(f"{len(places)} pictures stored.")

    begin("1001", "Phantom, Ada")
    person.field("Birth date").fill("1980-04-25")
    person.press("Visit")
    person.field("Accession number").fill("A-77")
    person.press("Done")
    for number, place in enumerate(BITEWINGS[:3]):
        take(f"{number}.png", number, place)
    person.card_in(BITEWINGS[1]).click()
    person.press("Retake")
    expect(person.status).to_contain_text("Waiting for the retake of right premolar bitewing")
    person.look("day-retake")
    take("again.png", 9, BITEWINGS[1])
    take("3.png", 3, BITEWINGS[3])
    person.press("Turn right", "Turn right")
    person.look("day-series")
    look_and_send(BITEWINGS)
    expect(person.button("Next patient")).to_be_focused()
    person.look("day-stored")

    person.press("Next patient")
    expect(person.heading).to_have_text("Who is the patient?")
    fields = person.page.locator("input:not([type=range], [type=checkbox])")
    assert fields.evaluate_all("(all) => all.map(({ value }) => value).filter(Boolean)") == SENSOR[1:]
    assert (in_folder(), in_folder("sent")) == ([], ["0.png", "2.png", "3.png", "again.png"])
    assert in_folder("failed") == ["1.png", "1.png.reason.txt"]
    begin("1002", "Phantom, Ben")
    take("0.png", 10, BITEWINGS[0])
    take("1.png", 11, BITEWINGS[1])
    look_and_send(BITEWINGS[:2])
    person.press("Finish")
    code, lines = running.ended()
    assert (code, len(lines), in_folder()) == (0, 6, [])

    stored = {}
    for instance in orthanc.ask("/instances"):
        tags = orthanc.ask(f"/instances/{instance}/simplified-tags")
        pixels = np.asarray(Image.open(BytesIO(orthanc.bytes_of(f"/instances/{instance}/image-uint8"))))
        ((name, place),) = (key for key, seen in shown.items() if np.array_equal(seen, pixels))
        assert (tags["PatientName"], tags["ImageLaterality"]) == (name.replace(", ", "^"), place[0])
        assert place.lower().replace(" ", "-") in tags["ImageComments"].lower().replace(" ", "-")
        stored[name, place] = tags["PatientID"], tags["PatientBirthDate"], tags["AccessionNumber"]
    assert stored == {
        **{("Phantom, Ada", place): ("1001", "19800425", "A-77") for place in BITEWINGS},
        **{("Phantom, Ben", place): ("1002", "", "") for place in BITEWINGS[:2]},
    }
    assert np.array_equal(shown["Phantom, Ada", BITEWINGS[1]], noise(40, 30, seed=9))
    assert np.array_equal(shown["Phantom, Ada", BITEWINGS[3]], np.rot90(noise(40, 30, seed=3), 2))


def test_work_that_the_pacs_did_not_take_is_set_aside_and_survives_a_kill(watching, visit, pacs):
    running = watching(f"ARCHIVE@127.0.0.1:{servers.free_port()}")
    person = visit(running)
    person.field("Patient ID").fill("1001")
    person.field("Name").fill("Phantom, Ada")
    expose("a.png", 1)
    expect(person.card_in("Upper right molar")).to_have_accessible_name("a.png")
    person.press("Invert", "Point")
    person.point_at(0.5, 0.5)
    person.send_button.click()
    expect(person.status).to_contain_text("1 picture failed")
    expose("b.png", 2)
    expect(person.page.locator("#queue")).to_contain_text(
        re.compile(r"1 new picture waits for the next patient: b.png \(\d\d:\d\d\)")
    )
    person.look("day-pacs-down")
    person.press("Next patient", "Go on anyway")
    expect(person.card_in("Upper right molar")).to_have_accessible_name("b.png")
    expect(person.heading).to_have_text("Who is the patient?")
    expect(person.button("Phantom, Ada")).to_be_visible()
    running.process.kill()
    running.ended()
    expose("c.png", 3)

    running = watching(pacs.to)
    person = visit(running)
    expect(person.card_in("Upper right molar")).to_have_accessible_name("b.png")
    expect(person.button("Add to this patient")).to_be_visible()
    person.look("day-restarted")
    person.press("Add to this patient")
    expect(person.card_in("Upper right premolar")).to_have_accessible_name("c.png")
    person.press("Phantom, Ada")
    expect(person.heading).to_have_text("Phantom, Ada")
    person.send_button.click()
    expect(person.status).to_have_text("1 picture stored.")
    person.press("Finish")
    expect(person.page.get_by_role("dialog")).to_contain_text("Not sent yet: No patient yet.")
    person.look("day-finish")
    person.press("End anyway")
    expect(person.status).to_contain_text("1 picture stored. Not sent yet: No patient yet.")
    image, marks = (pacs.dataset(line["sop_instance_uid"]) for line in running.ended()[1])
    assert "not sent yet: No patient yet" in running.said
    assert (image.PatientID, len(marks.FiducialSetSequence)) == ("1001", 1)
    assert np.array_equal(image.pixel_array, 255 - noise(40, 30, seed=1))
    assert (in_folder(), in_folder("sent")) == (["b.png", "c.png"], ["a.png"])


def names(state):
    return [each["name"] for each in state["pictures"]]


def test_a_file_that_is_saved_again_never_goes_to_the_patient_of_the_first(watching, pacs):
    running = watching(pacs.to)
    client = Client(running.address)
    client.act("fill-in", fact="patient-id", text="1001")
    expose("image.png", 1)
    client.state_when(names)
    client.act("next-patient")
    (earlier,) = client.checked()["queue"]["setAside"]
    expose("image.png", 2)
    assert client.state_when(names)["fields"]["patient-id"]["text"] == ""
    client.act("next-patient", visit=earlier["key"])
    state = client.checked()
    assert (state["fields"]["patient-id"]["text"], names(state)) == ("1001", [])
    assert "'image.png' was saved again" in state["remarks"][0]["words"]


def test_a_file_that_is_finished_late_keeps_its_place(watching, pacs):
    client = Client(watching(pacs.to).address)
    Path("inbox/a.png").write_bytes(picture().read_bytes()[:-30])
    client.state_when(names)
    expose("b.png", 2)
    client.state_when(lambda state: names(state) == ["a.png", "b.png"])
    expose("a.png", 1)
    state = client.state_when(lambda state: names(state) == ["b.png", "a.png"])
    assert [each["place"] for each in state["pictures"]] == ["upper-right-premolar", "upper-right-molar"]


def test_a_picture_after_send_starts_the_next_patient_and_a_late_click_is_refused(watching, pacs):
    running = watching(pacs.to, "--view", "bitewings")
    client = Client(running.address)
    key = client.act("fill-in", fact="patient-id", text="1001")["key"]
    expose("a.png", 1)
    client.state_when(names)
    client.send()
    expose("b.png", 2)
    client.state_when(lambda state: state["isFollowed"] or state["key"] != key)
    late = json.dumps({"fact": "patient-name", "text": "Phantom, Ada"})
    assert client.request("actions/fill-in", late, Content_Type="application/json", Visit=key).status == 409
    state = client.state_when(names)
    assert [(each["name"], each["place"]) for each in state["pictures"]] == [
        ("b.png", "right-molar-bitewing")
    ]
    assert [field["text"] for field in state["fields"].values()] == [""] * 4
    doubt = r"just after the visit of ID 1001 ended at \d\d:\d\d"
    client.act("fill-in", fact="patient-id", text="1002")
    expose("c.png", 3)
    state = client.state_when(lambda state: len(names(state)) == 2)
    assert [bool(re.search(doubt, str(each["remarks"]))) for each in state["pictures"]] == [True, False]


def test_a_visit_neither_sends_nor_ends_while_a_saved_picture_is_not_shown_yet(watching, pacs):
    client = Client(watching(pacs.to, "--settle", "600").address)
    client.act("fill-in", fact="patient-id", text="1001")
    client.upload(("a.png", 0, picture().read_bytes()))
    client.act("place", picture=0, place="right-bitewing")
    revision = client.checked()["revision"]
    expose("b.png", 2)
    for action in ("send", "next-patient", "finish"):
        assert "'b.png' has just been saved" in client.act(action, 409, revision=revision)["error"]
    Path("inbox/b.png").unlink()
    client.state_when(lambda state: state["revision"] > revision)
    assert client.send()["phase"] == "done"


def test_a_picture_that_is_saved_during_send_stays_with_its_patient(watching, visit, stack):
    def saving(call):
        expose("b.png", 2)
        storing()(call)

    running = watching(stack.enter_context(Peer(saving, storing())).to)
    person = visit(running)
    person.field("Patient ID").fill("1001")
    expose("a.png", 1)
    expect(person.status).to_contain_text("Ready")
    person.send_button.click()
    expect(person.card_in("Upper right premolar")).to_have_accessible_name("b.png")
    expect(person.status).to_have_text("1 picture stored, 1 not sent. Look at what is new, then press Send.")
    person.look("day-late-picture")
    person.send_button.click()
    expect(person.status).to_have_text("2 pictures stored.")
    person.press("Finish")
    first, second = running.ended()[1]
    assert first["study_instance_uid"] == second["study_instance_uid"]
    assert in_folder("sent") == ["a.png", "b.png"]


def exposed(client, *seeds):
    for seed in seeds:
        expose(f"{seed}.png", seed)
        client.state_when(lambda state, seed=seed: f"{seed}.png" in names(state))


def places(state):
    return {each["name"]: each["place"] for each in state["pictures"]}


def test_pictures_follow_to_the_mount_that_is_chosen_after_them(watching, visit, pacs):
    write_config('<Series Name="fmx" TurnHalf="upper-right-molar"/>')
    running = watching(pacs.to)
    person = visit(running)
    person.field("Patient ID").fill("1001")
    exposed(Client(running.address), 1, 2)
    expect(person.card_in("Upper right molar").locator(".turned")).to_be_visible()
    person.page.get_by_role("tab", name="Tooth chart").click()
    expect(person.button("1.png").get_by_text("Upper right molar")).to_be_visible()
    person.look("day-placed-in-tray")
    person.page.get_by_role("tab", name="2 bitewings").click()
    expect(person.card_in("Left bitewing")).to_have_accessible_name("2.png")
    person.send_button.click()
    expect(person.status).to_have_text("2 pictures stored.")
    person.press("Finish")
    right, left = (pacs.dataset(line["sop_instance_uid"]) for line in running.ended()[1][:2])
    assert (right.ImageLaterality, left.ImageLaterality) == ("R", "L")
    assert np.array_equal(right.pixel_array, noise(40, 30, seed=1))


def test_another_mount_keeps_a_persons_places_and_the_order_of_retakes(watching, pacs):
    client = Client(watching(pacs.to).address)
    exposed(client, 0, 1, 2)
    client.act("place", picture=2, place="left-molar-bitewing")
    client.act("retake", picture=0)
    exposed(client, 3)
    client.act("retake", picture=1)
    state = client.act("choose-mount", mount="bitewings")
    assert places(state) == {"2.png": "left-molar-bitewing", "3.png": "right-molar-bitewing"}
    assert state["retake"]["place"] == "right-premolar-bitewing"
    state = client.act("bring-back", picture=0)
    assert places(state) == {"0.png": "right-molar-bitewing", "2.png": "left-molar-bitewing"}


def test_photos_follow_to_the_orthodontic_mount_and_back(watching, pacs):
    client = Client(watching(pacs.to).address)
    Image.new("RGB", (40, 30), (200, 90, 80)).save("saving.jpg")
    Path("saving.jpg").replace("inbox/a.jpg")
    assert places(client.state_when(names)) == {"a.jpg": "photo"}
    assert places(client.act("choose-mount", mount="orthodontic")) == {"a.jpg": ORTHODONTIC[0].name}
    assert places(client.act("choose-mount", mount="fmx")) == {"a.jpg": "photo"}


def test_one_click_closes_the_gap_that_a_stray_picture_leaves(watching, visit, pacs):
    running = watching(pacs.to, "--view", "bitewings")
    person, client = visit(running), Client(running.address)
    exposed(client, 0, 1, 2, 3, 4)
    shifted = places(client.checked())
    person.card_in(BITEWINGS[1]).click()
    person.press("Leave out")
    expect(person.button("Close the gap")).to_be_visible()
    person.look("day-gap")
    person.press("Close the gap")
    for seed, place in zip((0, 2, 3, 4), BITEWINGS, strict=True):
        expect(person.card_in(place)).to_have_accessible_name(f"{seed}.png")
    expect(person.button("Close the gap")).to_be_hidden()
    assert places(client.act("bring-back", picture=1)) == shifted


def test_a_document_in_the_folder_is_named_on_the_page_and_can_be_added(watching, visit, pacs):
    letter = Path("inbox/letter.pdf")
    Image.new("L", (9, 9)).save(letter)
    os.utime(letter, (datetime(2026, 4, 3, 9, 41).timestamp(),) * 2)
    running = watching(pacs.to)
    person = visit(running)
    expect(person.page.locator("#queue")).to_contain_text("folder: letter.pdf (3 Apr 2026, 09:41)")
    person.field("Patient ID").fill("1001")
    person.page.locator("#files").set_input_files(letter)
    expect(person.status).to_contain_text("Ready")
    person.look("day-document")
    person.send_button.click()
    expect(person.status).to_have_text("1 picture stored.")
    person.press("Next patient")
    expect(person.heading).to_have_text("Who is the patient?")
    Path("dropped").mkdir()
    shutil.copy(letter, "dropped")
    person.drop("dropped")
    expect(person.page.get_by_role("alert")).to_contain_text("add it by itself")
    person.press("Finish")
    (line,) = running.ended()[1]
    assert pacs.dataset(line["sop_instance_uid"]).EncapsulatedDocument.startswith(letter.read_bytes())


def test_a_sidecar_keeps_its_place_and_moves_with_its_picture(watching, pacs):
    running = watching(pacs.to, "--pattern", "{patient-id}/*")
    client = Client(running.address)
    Path("inbox/1001").mkdir()
    expose("1001/a.png", 1)
    assert client.state_when(names)["patient"]["details"] == ["ID 1001"]
    Path("inbox/1001/a.json").write_text(json.dumps({"patient-name": "Phantom, Ada"}))
    client.state_when(lambda state: state["patient"]["name"])
    client.send()
    client.act("finish")
    (line,) = running.ended()[1]
    assert pacs.dataset(line["sop_instance_uid"]).PatientName == "Phantom^Ada"
    assert in_folder("sent", "1001") == ["a.json", "a.png"]
    assert list(Path(os.environ["PROGENY_STATE_DIR"], "visits").glob("*/*")) == []


def test_a_watched_page_refuses_one_patients_options_and_damaged_work(watching, cli, pacs):
    arguments = "watch", "inbox", "--review", "--to", pacs.to
    assert "so leave out --patient-id" in cli(*arguments, "--patient-id", "1").err
    running = watching(pacs.to, "--log", "watch.log")
    expose("a.png", 1)
    Client(running.address).state_when(names)
    running.process.terminate()
    assert running.ended() == (0, [])
    log = Path("watch.log").read_text()
    assert ("Watching" in log, "http" in log) == (True, False)
    (saved,) = Path(os.environ["PROGENY_STATE_DIR"]).rglob("visit.json")
    saved.write_text('{"version": 1}')
    result = cli(*arguments)
    assert (result.code, f"{saved.parent}: it is damaged" in result.err, saved.exists()) == (2, True, True)


def test_an_empty_page_stays_for_the_next_patient_and_any_other_does_not(review, visit, pacs):
    running = review(flags(patient_id=None), "--to", pacs.to)
    person = visit(running)
    for number in (1, 2):
        expect(person.heading).to_have_text("Who is the patient?")
        person.field("Patient ID").fill(f"100{number}")
        person.drop(picture(seed=number))
        person.send_button.click()
        expect(person.status).to_have_text("1 picture stored.")
        person.press("Next patient")
    expect(person.status).to_have_text("Add pictures to begin.")
    person.press("Finish")
    code, lines = running.ended()
    assert (code, [pacs.dataset(line["sop_instance_uid"]).PatientID for line in lines]) == (
        0,
        ["1001", "1002"],
    )

    for arguments in (flags(), [picture(), *flags(patient_id=None)]):
        Client(review(arguments, "--to", pacs.to).address).act("next-patient", 409)
    for option in ("--media", "--preview"):  # Each takes one batch.
        Client(review(flags(patient_id=None), option, "out.png").address).act("next-patient", 409)


def arrived(client, name):
    return client.state_when(lambda state: name in names(state))


def warnings_on(state, name):
    (card,) = (each for each in state["pictures"] if each["name"] == name)
    return " ".join(line["words"] for line in card["remarks"] if line["level"] == "warning")


@pytest.fixture
def ada(watching):
    """A page with Ada's first picture, and a PACS that is down."""
    client = Client(watching(f"ARCHIVE@127.0.0.1:{servers.free_port()}", "--no-query").address)
    client.act("fill-in", fact="patient-id", text="1001")
    client.act("fill-in", fact="patient-name", text="Phantom, Ada")
    expose("a.png", 1)
    arrived(client, "a.png")
    return client


def test_a_touched_file_stays_with_its_visit_and_new_content_gets_a_warning(ada):
    ada.act("next-patient")
    ada.act("fill-in", fact="patient-id", text="1002")
    expose("a.png", 1)
    expose("b.png", 2)
    assert names(arrived(ada, "b.png")) == ["b.png"]
    expose("a.png", 3)
    state = arrived(ada, "a.png")
    assert (places(state)["a.png"], state["maySend"]) == ("", False)
    assert "(Phantom, Ada); check whose" in warnings_on(state, "a.png")


def test_a_file_that_is_overwritten_after_a_failed_send_warns_the_next_patient(ada):
    ada.send()
    expose("a.png", 2)
    ada.state_when(lambda state: state["queue"]["pictures"])
    ada.act("next-patient")
    assert "(Phantom, Ada); check whose" in warnings_on(arrived(ada, "a.png"), "a.png")


def test_a_file_that_is_saved_again_keeps_its_draft_or_at_most_its_place(ada):
    ada.act("place", picture=0, place="left-bitewing")
    before = ada.act("turn", picture=0, turn="right")["pictures"][0]
    expose("a.png", 1)
    os.utime("inbox/a.png", (1_700_000_000, 1_700_000_000))
    expose("b.png", 2)
    after = arrived(ada, "b.png")["pictures"][0]
    assert (after["id"], after["place"], after["image"]["aspect"]) == (0, "left-bitewing", 30 / 40)
    assert after["fields"]["taken"] == before["fields"]["taken"]
    ada.act("place", picture=1, place="")
    expose("a.png", 3)
    expose("b.png", 4)
    state = ada.state_when(lambda state: [each["id"] for each in state["pictures"]] == [2, 3])
    assert places(state) == {"a.png": "left-bitewing", "b.png": ""}


def test_nothing_is_sent_while_a_file_is_being_written_again(review, pacs):
    Path("inbox").mkdir()
    expose("a.png", 1)
    client = Client(review("watch", "inbox", "--settle", "2", "--to", pacs.to, SENSOR).address)
    client.act("fill-in", fact="patient-id", text="1001")
    client.act("fill-in", fact="patient-name", text="Phantom, Ada")
    client.state_when(lambda state: state["canSend"])
    expose("a.png", 2)
    state = client.state_when(lambda state: state["remarks"])
    assert (state["maySend"], state["remarks"][0]["words"]) == (False, "'a.png' is being saved again")


def test_a_picture_takes_the_next_place_only_if_all_that_is_stated_agrees(ada):
    stated = {
        "left": {"side": "left"},
        "lower": {"side": "right", "jaw": "lower"},
        "facing": {"source-orientation": "P,F"},
        "agrees": {"side": "right", "jaw": "upper"},
    }
    foreign("saving.dcm", PatientID="1001", ImageLaterality="L", PatientOrientation=None)
    Path("saving.dcm").replace("inbox/left.dcm")
    arrived(ada, "left.dcm")
    for seed, (name, facts) in enumerate(stated.items(), 2):
        Path(f"inbox/{name}.png.json").write_text(json.dumps(facts))
        expose(f"{name}.png", seed)
        state = arrived(ada, f"{name}.png")
    assert {name: place for name, place in places(state).items() if place} == {
        "a.png": "upper-right-molar",
        "agrees.png": "upper-right-premolar",
    }


@pytest.mark.parametrize("facts", [{"side": "left"}, {"view": "lower-left-molar"}])
def test_a_late_sidecar_that_speaks_against_the_place_empties_it(ada, facts):
    Path("inbox/a.json").write_text(json.dumps(facts))
    assert not ada.state_when(lambda state: places(state) == {"a.png": ""})["maySend"]


def test_a_retake_waits_for_a_picture_that_can_be_one_and_can_be_called_off(ada):
    ada.act("retake", picture=0)
    write_png("saving.png", np.tile(np.array([220, 60, 90], "u1"), (60, 90, 1))).replace("inbox/photo.png")
    for seed, (name, facts) in enumerate({"pan": {"kind": "panoramic"}, "left": {"side": "left"}}.items(), 2):
        Path(f"inbox/{name}.json").write_text(json.dumps(facts))
        expose(f"{name}.png", seed)
    state = ada.state_when(lambda state: len(names(state)) == 3)
    assert places(state) == {"photo.png": "photo", "pan.png": "panoramic", "left.png": ""}
    expose("a.png", 4)
    state = arrived(ada, "a.png")
    assert (places(state)["a.png"], state["retake"]) == ("upper-right-molar", None)

    ada.act("retake", picture=4)
    expose("b.png", 5)
    arrived(ada, "b.png")
    ada.act("retake", picture=5)
    ada.act("bring-back", picture=4)
    expose("c.png", 6)
    assert places(arrived(ada, "c.png"))["c.png"] == "upper-right-premolar"


@pytest.mark.parametrize("pages", [1, 2])
def test_pictures_for_which_the_page_has_no_room_wait(watching, pacs, pages):
    def save(name, count):
        first, *others = (Image.fromarray(noise(seed=count + seed)) for seed in range(count))
        first.save("saving.tif", save_all=True, append_images=others)
        Path("saving.tif").replace(f"inbox/{name}")

    save("a.tif", 121 - pages)
    save("b.tif", pages)
    client = Client(watching(pacs.to, "--tooth", "46").address)
    client.state_when(names)
    state = client.state_when(lambda state: state["queue"]["pictures"] and not state["isChecking"])
    assert len(names(state)) == 121 - pages
    assert any("holds up to 120 pictures" in line["words"] for line in state["remarks"])


def test_an_awaited_retake_and_the_mount_survive_a_kill(watching, pacs):
    running = watching(pacs.to)
    client = Client(running.address)
    for seed, name in enumerate(("a.png", "b.png")):
        expose(name, seed)
        arrived(client, name)
    client.act("retake", picture=0)
    client.checked()
    client.act("choose-mount", mount="bitewings")
    (saved,) = Path(os.environ["PROGENY_STATE_DIR"]).rglob("visit.json")
    while "bitewings" not in saved.read_text():
        client.request("state")
    running.process.kill()
    running.ended()

    client = Client(watching(pacs.to).address)
    client.act("take-arrivals", count=0)
    for seed, name in enumerate(("c.png", "d.png"), 2):
        expose(name, seed)
        state = arrived(client, name)
    assert list(places(state).values()) == [
        "right-premolar-bitewing",
        "right-molar-bitewing",
        "left-premolar-bitewing",
    ]


def test_a_failed_overview_is_asked_about_and_kept_for_later(watching, visit):
    with Peer(storing(), storing(0xA700), storing()) as peer:
        running = watching(peer.to, "--no-query")
        person = visit(running)
        person.field("Patient ID").fill("1001")
        person.field("Name").fill("Phantom, Ada")
        expose("a.png", 1)
        expect(person.card_in("Upper right molar")).to_have_accessible_name("a.png")
        box = person.page.get_by_role("checkbox", name="With an overview")
        box.check()
        person.send_button.click()
        expect(person.status).to_contain_text("the overview did not arrive")
        person.press("Next patient")
        expect(person.page.get_by_role("dialog")).to_contain_text("The overview will not be sent yet")
        person.press("Go on anyway")
        expect(person.heading).to_have_text("Who is the patient?")
        expect(box).not_to_be_checked()
        person.press("Phantom, Ada", "Retry the overview")
        expect(person.status).to_have_text("1 picture stored.")
        person.press("Finish")
        lines = running.ended()[1]
    assert [line["status"] for line in lines] == ["stored", "failed", "stored"]
    assert list(Path(os.environ["PROGENY_STATE_DIR"], "visits").glob("*/*")) == []
