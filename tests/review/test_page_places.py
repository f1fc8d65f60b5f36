"""Places on the page, in Chromium: dropped files, retakes, mounts, the chart and cards."""

import numpy as np
import pydicom
import pytest
from playwright.sync_api import expect

from support.documents import pdf, stl
from support.pictures import flags, noise, picture
from support.review import Client
from support.settings import write_config
from support.volumes import ct_series

RIGHT, LEFT = "Right molar bitewing", "Left molar bitewing"


def stored(running, pacs):
    code, lines = running.ended()
    assert (code, len(pacs.files)) == (0, len(lines))
    return {line["file"]: pacs.dataset(line["sop_instance_uid"]) for line in lines}


def test_a_retake_replaces_the_first_try_which_can_be_brought_back(review, visit, pacs):
    first, other, second, third = (picture(f"{seed}.png", seed) for seed in range(4))
    running = review(flags(tooth=None), "--to", pacs.to)
    person = visit(running)
    person.drop(first, on=person.slot(RIGHT))
    expect(person.card_in(RIGHT)).to_have_accessible_name("0.png")
    person.drop(other, on=person.slot(LEFT))
    expect(person.card_in(LEFT)).to_have_accessible_name("1.png")

    person.drop(second, on=person.slot(RIGHT))
    expect(person.card_in(RIGHT)).to_have_accessible_name("2.png")
    person.press("Undo")
    expect(person.card_in(RIGHT)).to_have_accessible_name("0.png")
    expect(person.page.locator(".card, #left-out button")).to_have_count(2)

    person.drop(second)
    person.button("2.png").drag_to(person.slot(RIGHT))
    person.button("Bring back 0.png").dblclick()
    expect(person.card_in(RIGHT)).to_have_accessible_name("0.png")
    expect(person.button("Bring back 2.png")).to_be_visible()

    person.press("Retake")
    expect(person.page.locator("#board-hint")).to_contain_text("retake of right molar bitewing")
    person.look("retake-awaited")
    person.drop(third)
    expect(person.card_in(RIGHT)).to_have_accessible_name("3.png")
    expect(person.page.locator("#board-hint")).to_be_empty()
    expect(person.send_button).to_have_text("Send 2 pictures")
    person.send_and_finish()
    images = stored(running, pacs)
    assert {name: image.ImageLaterality for name, image in images.items()} == {"1.png": "L", "3.png": "R"}
    assert np.array_equal(images["3.png"].pixel_array, noise(seed=3))


def test_a_retake_gets_the_teeth_of_its_first_try_and_of_no_other_patient(review, pacs):
    running = review(picture(**{"patient-id": "T1"}), flags(tooth=None, patient_id=None), "--to", pacs.to)
    client = Client(running.address)
    client.act("toggle-tooth", picture=0, tooth=36)
    client.act("retake", picture=0)
    for name, patient_id in (("b", b"T2"), ("c", b"T1"), ("d", b"T1")):
        sidecar = b'{"patient-id": "%s"}' % patient_id
        client.upload((f"{name}.png", 0, picture(seed=ord(name)).read_bytes()), (f"{name}.json", 0, sidecar))
    assert [each["teeth"] for each in client.checked()["pictures"]] == [[], [36], []]


def test_no_retake_is_awaited_in_a_slot_that_has_been_filled_again(review):
    client = Client(review(picture(), picture("b.png", 1), flags(tooth=None), "--dry-run").address)
    for number in (0, 1):
        client.act("place", picture=number, place="left-bitewing")
    assert client.act("retake", picture=1)["retake"]["place"] == "left-bitewing"
    assert client.act("bring-back", picture=0)["retake"] is None
    client.upload(("c.png", 0, picture("c.png", 2).read_bytes()))
    assert [each["place"] for each in client.checked()["pictures"]] == ["left-bitewing", ""]


def test_several_files_on_one_slot_wait_in_the_tray_under_the_ends_of_their_names(review, visit, pacs):
    files = [picture(f"Sample Sam export 2015-04-03 series 0001 picture {seed}.png", seed) for seed in (1, 2)]
    person = visit(review(flags(tooth=None), "--to", pacs.to))
    person.drop(*files, on=person.slot(RIGHT))
    expect(person.page.get_by_role("contentinfo")).to_contain_text("takes one picture")
    expect(person.slot("Mount").locator(".card")).to_have_count(0)
    card, name = (
        each.bounding_box() for each in (person.button(files[0].name), person.page.locator(".card bdi").first)
    )
    assert name["x"] < card["x"] < name["x"] + name["width"] <= card["x"] + card["width"]
    person.look("long-names")


def test_pictures_of_two_patients_are_not_placed_in_order(review, visit, pacs):
    for number in range(4):
        picture(f"p/{number}.png", number, **{"patient-id": f"T{number // 3}"})
    running = review("p", flags(tooth=None, patient_id=None), "--to", pacs.to)
    person = visit(running)
    person.page.get_by_role("tab", name="Bitewings", exact=True).click()
    expect(person.slot("Mount").get_by_role("group")).to_have_count(4)
    expect(person.button("Place in order")).to_be_hidden()
    refusal = Client(running.address).act("fill-mount", 409, mount="bitewings", pictures=[0, 1, 2, 3])
    assert "different patients" in refusal["error"]


@pytest.mark.parametrize(
    ("tab", "sides"), [("2 bitewings", "RL"), ("Child", "RBLRBLRL"), ("Recall <b>", "LBR")]
)
def test_a_mount_is_filled_in_its_order(review, visit, pacs, tab, sides):
    write_config('<Series Name="Recall &lt;b>" Views="left-bitewing, upper-incisor, right-bitewing"/>')
    files = [picture(f"{seed}.png", seed) for seed in range(len(sides))]
    running = review(files, pdf(), flags(tooth=None), "--to", pacs.to)
    person = visit(running)
    person.page.get_by_role("tab", name=tab, exact=True).click()
    person.press("Place in order")
    expect(person.slot("Mount").locator(".card")).to_have_count(len(sides))
    right, left = (person.slot(f"{side} bitewing").bounding_box()["x"] for side in ("Right", "Left"))
    assert right < left
    person.look(f"mount-of-{len(sides)}")
    person.send_and_finish()
    images = stored(running, pacs)
    assert "".join(images[file.name].ImageLaterality for file in files) == sides


def test_the_chart_follows_the_age_on_the_day_and_takes_teeth_of_both_dentitions(review, visit, pacs):
    running = review(picture(), flags(tooth=None), "--to", pacs.to)
    person = visit(running)
    teeth = person.slot("Tooth chart").get_by_role("button")
    expect(teeth).to_have_count(32)
    for born, count in (("2009-04-04", 20), ("2009-04-03", 52), ("2002-04-03", 32), ("2002-04-04", 52)):
        person.field("Birth date").fill(born)
        expect(teeth).to_have_count(count)
    person.button("Tooth 15").focus()
    for key in ("ArrowDown", "Enter"):
        person.page.keyboard.press(key)
    person.press("Tooth 16")
    expect(teeth.and_(person.page.locator("[aria-pressed=true]"))).to_have_text(["16", "55"])
    person.look("mixed")
    person.field("Birth date").fill("1990-01-01")
    expect(person.page.locator("#patient-details")).to_contain_text("1990")
    expect(teeth).to_have_count(52)
    person.press("Adult")
    expect(teeth).to_have_count(32)
    person.send_and_finish()
    (image,) = stored(running, pacs).values()
    meanings = [tooth.CodeMeaning.lower() for tooth in image.PrimaryAnatomicStructureSequence]
    assert sorted("deciduous" in meaning for meaning in meanings) == [False, True]


def test_a_volume_is_one_card_and_goes_or_stays_whole(review, visit, pacs):
    slices, unwanted = ct_series("p/ct", 125), ct_series("p/other", 2, "1.2.4.2", SeriesDescription="Scout")
    running = review(slices, unwanted, pdf(), stl(), "--patient-id", "007", "--to", pacs.to)
    person = visit(running)
    expect(person.page.locator(".card")).to_have_count(4)
    expect(person.page.locator("#cover")).to_contain_text("125 files")
    expect(person.button("Turn right")).to_be_hidden()
    person.look("cards")
    person.press("Leave out", "Bring back CT series", "CT series 'Scout'", "Leave out")
    expect(person.page.locator(".card")).to_have_count(3)
    person.send_and_finish()
    code, lines = running.ended()
    assert (code, len(lines), len(pacs.files)) == (0, 127, 127)
    for file, line in zip(slices, lines, strict=False):
        assert pacs.dataset(line["sop_instance_uid"]).PixelData == pydicom.dcmread(file).PixelData
