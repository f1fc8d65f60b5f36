"""Looking closely, in Chromium: zoom, pan, keys, several pictures at once, and dragging a mark's ends."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from support.pictures import flags, noise, picture, write_pgm
from support.review import Client


def drag(person, start, end):
    person.page.mouse.move(*start)
    person.page.mouse.down()
    person.page.mouse.move(*end, steps=4)
    person.page.mouse.up()


def on_screen(person, across, down):
    box = person.large_picture()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def drawn_points(pacs, lines):
    marks = pacs.dataset(lines[-1]["sop_instance_uid"]).FiducialSetSequence[0].FiducialSequence
    return [mark.GraphicCoordinatesDataSequence[0].GraphicData for mark in marks]


def test_zoom_shows_every_pixel_and_a_point_lands_where_it_was_clicked(review, visit, pacs):
    values = noise(2000, 1500)
    running = review(write_pgm("a.pgm", values, 255), flags(pixel_spacing=0.02), "--to", pacs.to)
    person = visit(running)
    whole, large = person.large_picture(), person.page.locator("#large")
    person.press("Zoom")
    expect(large).to_have_js_property("naturalWidth", 2000)
    expect(person.button("100%")).to_be_visible()
    assert person.large_picture()["width"] == pytest.approx(2000, abs=1)
    address = running.address + large.get_attribute("src")
    assert np.array_equal(Image.open(BytesIO(person.page.request.get(address).body())), values)
    bar = person.page.locator("#scale")
    assert bar.bounding_box()["width"] == pytest.approx(float(bar.inner_text().split()[0]) / 0.02, abs=1)
    assert bar.bounding_box()["width"] < person.page.locator("#frame").bounding_box()["width"]

    person.page.keyboard.press("0")
    assert person.large_picture() == whole
    spot = tuple(map(round, on_screen(person, 0.3, 0.6)))
    person.page.mouse.move(*spot)
    person.page.mouse.wheel(0, -300)
    expect(person.page.locator("#zoom")).to_contain_text("%")
    assert on_screen(person, 0.3, 0.6) == pytest.approx(spot, abs=4)

    person.press("Point")
    before = person.large_picture()
    drag(person, spot, (spot[0] + 50, spot[1] - 30))
    after = person.large_picture()
    assert (after["x"] - before["x"], after["y"] - before["y"]) == pytest.approx((50, -30), abs=1)
    expect(person.button("Point")).to_have_attribute("aria-pressed", "true")
    person.point_at(0.3, 0.6)
    expect(person.page.get_by_role("list", name="Marks").get_by_role("listitem")).to_have_count(1)
    person.send_and_finish()
    lines = running.ended()[1]
    assert drawn_points(pacs, lines) == [pytest.approx([600, 900], abs=2)]
    assert np.array_equal(pacs.dataset(lines[0]["sop_instance_uid"]).pixel_array, values)


def test_a_marks_end_is_dragged_on_a_turned_and_zoomed_picture(review, visit, pacs):
    running = review(write_pgm("a.pgm", noise(300, 400), 255), flags(pixel_spacing=0.1), "--to", pacs.to)
    person = visit(running)
    length = person.page.get_by_role("list", name="Marks").locator("b")
    person.press("Turn right", "Measure")
    person.point_at(0.3, 0.5)
    person.point_at(0.5, 0.5)
    expect(length).to_be_visible()
    first = length.inner_text()
    drag(person, on_screen(person, 0.3, 0.5), on_screen(person, 0.1, 0.1))
    expect(length).not_to_have_text(first)
    person.press("Undo")
    expect(length).to_have_text(first)
    person.press("Zoom in")
    before = person.large_picture()
    drag(person, on_screen(person, 0.5, 0.5), on_screen(person, 0.6, 0.7))
    expect(length).not_to_have_text(first)
    assert person.large_picture() == before
    assert float(length.inner_text().split()[0]) == pytest.approx(np.hypot(12, 6), abs=0.3)
    person.look("zoomed")
    person.send_and_finish()
    assert drawn_points(pacs, running.ended()[1]) == [pytest.approx([120, 150, 240, 210], abs=2)]


def test_a_length_cannot_be_dragged_to_nothing_or_off_its_picture(review):
    client = Client(review(picture(), flags(), "--dry-run").address)
    look = client.checked()["pictures"][0]["image"]["look"]
    client.act("mark", picture=0, look=look, points=[[0.2, 0.2], [0.8, 0.8]])
    before = client.checked()["pictures"]
    for point, seen in (([0.2, 0.2], look), ([1.5, 0.5], look), ([0.5, 0.5], "stale")):
        client.act("move-mark", 409, picture=0, look=seen, mark="Length 1", index=1, point=point)
    assert client.checked()["pictures"] == before


def test_keys_turn_the_selected_pictures_together(review, visit, pacs):
    files = [picture(f"{seed}.png", seed) for seed in range(4)]
    running = review(files, flags(tooth=None, view="bitewings"), "--to", pacs.to)
    person = visit(running)
    keys, hint = person.page.keyboard, person.page.locator("#board-hint")
    person.heading.click()
    keys.type("Miller")
    person.field("Name").press_sequentially("Roll, Earl")
    person.press("1.png")
    person.button("3.png").click(modifiers=["Shift"])
    expect(hint).to_have_text("3 pictures turn together")
    person.look("several-selected")
    person.button("2.png").click(modifiers=["Control"])
    expect(hint).to_have_text("2 pictures turn together")
    keys.press("r")
    person.press("Turn right")
    person.button("0.png").click()
    keys.press("Control+a")
    expect(hint).to_have_text("4 pictures turn together")
    for key in ("r", "Control+z", "Escape", "L"):
        keys.press(key)
    expect(hint).to_be_empty()
    person.send_and_finish()
    for seed, (line, quarters) in enumerate(zip(running.ended()[1], (1, 2, 0, 2), strict=True)):
        assert np.array_equal(
            pacs.dataset(line["sop_instance_uid"]).pixel_array, np.rot90(noise(seed=seed), quarters)
        )
