"""Places on the page, in Chromium: dropped files, retakes, mounts, the chart and cards."""

import numpy as np
from playwright.sync_api import expect

from support.pictures import flags, noise, picture
from support.review import Client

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
