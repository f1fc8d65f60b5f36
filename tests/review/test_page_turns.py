"""Each place remembers its turn, and no picture is ever turned twice."""

import json
import os
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image
from playwright.sync_api import expect

from progeny_publish.model.dental.anatomy import FMX_ORDER
from progeny_publish.pictures.render.phantom import Phantom
from progeny_publish.review.mounting import last_turns

from support.dicom import VALUES, foreign
from support.pictures import flags, noise, picture, write_png
from support.review import Client
from support.settings import write_config

# The quarter turns clockwise that each picture of a full-mouth series needs.
NEEDED = [0, 0, 1, 1, 1, 2, 2, 0, 0, 3, 3, 3, 2, 2, 0, 0, 2, 2]
ROW = {"view": "upper-incisor", "width": 13, "height": 9, "rotate": 90}


def memory():
    return Path(os.environ["PROGENY_STATE_DIR"], "turns.json")


def remembering(*rows, version=1):
    memory().parent.mkdir(exist_ok=True)
    memory().write_text(json.dumps({"version": version, "turns": rows}))


@pytest.fixture
def opened(review):
    def start(*arguments):
        running = review(*arguments, "--output", "out")
        client = Client(running.address)

        def pixels():
            client.send()
            client.act("finish")
            lines = running.ended()[1]
            return [pydicom.dcmread(f"out/{line['sop_instance_uid']}.dcm").pixel_array for line in lines]

        return client, pixels

    return start


def test_the_second_full_mouth_series_needs_only_send(review, visit, pacs):
    phantom, upright = Phantom(), []
    for view in FMX_ORDER:
        phantom.expose(view, Path("made.png"))
        with Image.open("made.png") as made:
            upright.append(np.asarray(made)[::2, ::2])

    def series(patient):
        pictures = [values + patient for values in upright]
        for number, (values, quarters) in enumerate(zip(pictures, NEEDED, strict=True), 1):
            write_png(f"{patient}/{number}.png", np.rot90(values, quarters))
        facts = flags(patient_id=patient, patient_name="Phantom, Demo", tooth=None, pixel_spacing=0.1)
        running = review(patient, facts, "--view", "fmx", "--to", pacs.to)
        person = visit(running)
        yield person
        person.send_and_finish()
        for values, line in zip(pictures, running.ended()[1], strict=True):
            assert np.array_equal(pacs.dataset(line["sop_instance_uid"]).pixel_array, values)

    for person in series(1):
        expect(person.status).to_contain_text("with a warning on 6 pictures")
        person.press("4.png")
        expect(person.messages).to_contain_text("seems to lie on its side")
        person.large_picture()
        person.look("lying-wrongly")
        for quarters, buttons in ((1, ["Turn right"]), (2, ["Turn right"] * 2), (3, ["Turn left"])):
            first, *others = (f"{number}.png" for number, each in enumerate(NEEDED, 1) if each == quarters)
            person.press(first)
            for name in others:
                person.button(name).click(modifiers=["Control"])
            person.press(*buttons)
        expect(person.page.locator(".card .turned")).to_have_count(0)

    for person in series(2):
        expect(person.page.locator(".card .turned")).to_have_count(12)
        person.press("4.png")
        expect(person.page.locator("#turned")).to_have_text("Turned right for its place")
        expect(person.messages).to_contain_text("as this place's picture was last time")
        expect(person.page.locator(".card .badge")).to_have_count(0)
        person.large_picture()
        person.look("turned-by-place")


def test_a_places_turn_stays_with_the_place_and_a_turn_by_hand_with_the_picture(opened, cli):
    remembering(ROW, {**ROW, "view": "lower-incisor", "rotate": 270})
    client, pixels = opened(picture(), picture("b.png", 1), picture("c.png", 2), flags(tooth=None))
    for place in ("upper-incisor", "", "upper-incisor", "upper-incisor", "lower-incisor"):
        client.act("place", picture=0, place=place)
    client.act("place", picture=1, place="upper-incisor")
    client.act("turn", picture=1, turn="right")
    client.act("place", picture=1, place="left-bitewing")
    client.act("turn", picture=2, turn="left")
    state = client.act("place", picture=2, place="upper-incisor")
    assert [each["image"]["placesTurn"] for each in state["pictures"]] == [270, 0, 0]
    for seed, (values, quarters) in enumerate(zip(pixels(), (1, 2, 1), strict=True)):
        assert np.array_equal(values, np.rot90(noise(seed=seed), quarters))
    same = cli("a.png", flags(tooth=None, view="lower-incisor", rotate=270), "--dry-run", "--json")
    assert Path("out", f"{same.line['sop_instance_uid']}.dcm").exists()


def test_only_a_picture_like_the_last_one_that_states_nothing_is_turned(opened):
    height, width = VALUES.shape
    remembering(ROW, {**ROW, "width": width, "height": height})
    files = (
        write_png("upright.png", noise(9, 13)),
        picture("stated.png", rotate="180"),
        picture("mounted.png", 1, **{"as-mounted": True}),
        foreign(PatientID="T1", PatientOrientation=["L", "F"]),
    )
    _, pixels = opened(*files, flags(tooth=None, view="upper-incisor"))
    expected = (noise(9, 13), np.rot90(noise(), 2), noise(seed=1), VALUES)
    assert all(np.array_equal(*pair) for pair in zip(pixels(), expected, strict=True))


def test_the_last_turn_goes_before_the_clinics_and_a_flip_is_forgotten(opened):
    write_config('<Series Name="two-bitewings" TurnHalf="bitewings"/>')
    files = picture(), picture("b.png", 1)
    client, pixels = opened(*files, flags(tooth=None))
    state = client.act("fill-mount", mount="two-bitewings", pictures=[0, 1])
    assert [each["image"]["placesTurn"] for each in state["pictures"]] == [180, 180]
    for number, turn in ((0, "right"), (0, "right"), (1, "horizontal")):
        client.act("turn", picture=number, turn=turn)
    pixels()
    assert json.loads(memory().read_text()) == {
        "version": 1,
        "turns": [{"view": "right-bitewing", "width": 13, "height": 9, "rotate": 0}],
    }
    state = opened(*files, flags(tooth=None, view="two-bitewings"))[0].checked()
    assert [each["image"]["placesTurn"] for each in state["pictures"]] == [0, 180]


def test_a_retake_is_turned_like_its_first_try_and_a_rehearsal_teaches_nothing(review):
    client = Client(review(picture(), flags(tooth=None), "--dry-run").address)
    client.act("place", picture=0, place="upper-incisor")
    client.act("turn", picture=0, turn="left")
    for number in (0, 1):
        client.act("retake", picture=number)
        client.upload(("b.png", 0, picture("b.png", number + 1).read_bytes()))
        (retake,) = client.checked()["pictures"]
        assert (retake["place"], retake["image"]["placesTurn"]) == ("upper-incisor", 270)
    client.act("turn", picture=2, turn="left")
    client.send()
    assert not memory().exists()


def test_the_turn_that_a_retake_got_from_its_first_try_is_remembered(opened):
    client, pixels = opened(picture(), flags(tooth=None))
    client.act("place", picture=0, place="upper-incisor")
    client.act("turn", picture=0, turn="right")
    client.act("retake", picture=0)
    client.upload(("b.png", 10**12, picture("b.png", 1).read_bytes()))
    pixels()
    assert json.loads(memory().read_text())["turns"] == [ROW]


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\0" * 99,
        b"\xff\xfe{",
        b"[" * 100_000,
        b"[]",
        b'{"version": 1, "turns": [{"view": "upper-inc',
        *(
            json.dumps({"version": 1, "turns": [{**ROW, **change}]}).encode()
            for change in ({"rotate": 45}, {"rotate": "90"}, {"rotate": False}, {"width": []})
        ),
    ],
    ids=range(10),
)
def test_a_damaged_file_turns_nothing_and_is_replaced(content):
    remembering()
    memory().write_bytes(content)
    assert last_turns.recall() == {}
    last_turns.remember({("upper-incisor", (13, 9)): 90})
    assert json.loads(memory().read_text()) == {"version": 1, "turns": [ROW]}


def test_a_later_versions_file_or_one_that_cannot_be_written_is_left_alone():
    remembering(ROW, version=2)
    last_turns.remember({("lower-incisor", (13, 9)): 180})
    assert (last_turns.recall(), json.loads(memory().read_text())["turns"]) == ({}, [ROW])
    memory().unlink()
    memory().mkdir()
    last_turns.remember({("lower-incisor", (13, 9)): 180})
    assert (last_turns.recall(), list(memory().parent.iterdir())) == ({}, [memory()])
