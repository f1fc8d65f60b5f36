"""Quick clicks at a page whose server answers slowly."""

import socket

import pytest
from playwright.sync_api import expect

from support.pictures import flags, picture
from support.review import Client


class SlowServer:
    """Keeps the page's requests for one action from the server until `answer` is called."""

    def __init__(self, person, action):
        self._page, self._held, self._pattern = person.page, [], f"**/actions/{action}"
        self._page.route(self._pattern, lambda route: self._held.append(route))

    def answer(self):
        while not self._held:
            self._page.evaluate("new Promise(requestAnimationFrame)")
        self._held.pop().continue_()


@pytest.fixture
def ready(review, visit, pacs):
    running = review(picture(), flags(patient_name="Sample, Sam"), "--to", pacs.to)
    person = visit(running)
    expect(person.status).to_contain_text("Ready")
    return running, person


def test_send_waits_for_a_name_that_has_just_been_typed(ready, pacs):
    running, person = ready
    slow = SlowServer(person, "fill-in")
    person.field("Name").fill("Sample, Samuel")
    expect(person.status).to_have_text("Checking…")
    person.send_button.click(force=True)
    expect(person.status).to_have_text("Checking, then sending…")
    slow.answer()
    expect(person.status).to_contain_text("1 picture stored")
    person.press("Finish")
    assert pacs.dataset(running.ended()[1][0]["sop_instance_uid"]).PatientName == "Sample^Samuel"


def test_send_waits_for_a_mark_that_has_just_been_renamed(ready, pacs):
    running, person = ready
    person.press("Point")
    person.point_at(0.5, 0.5)
    slow = SlowServer(person, "rename-mark")
    person.field("Name of Point 1").fill("Apex")
    person.send_button.click(force=True)
    slow.answer()
    expect(person.status).to_contain_text("1 picture stored")
    person.press("Finish")
    marks = pacs.dataset(running.ended()[1][1]["sop_instance_uid"])
    assert marks.FiducialSetSequence[0].FiducialSequence[0].FiducialIdentifier == "Apex"


@pytest.mark.parametrize(
    ("meanwhile", "said"),
    [
        ("a fault", "Not sent. Not ready"),
        ("a warning", "Not sent: there is a new warning"),
        ("another tab", "Not sent: the page is not as it was"),
    ],
)
def test_a_waiting_send_stops_at_what_the_person_has_not_seen(ready, pacs, meanwhile, said):
    running, person = ready
    slow = SlowServer(person, "describe")
    person.field("Pixel size").fill({"a fault": "wide", "a warning": "0.4"}.get(meanwhile, "0.03"))
    person.send_button.click(force=True)
    if meanwhile == "another tab":
        Client(running.address).act("fill-in", fact="patient-name", text="Other, Olga")
    slow.answer()
    expect(person.status).to_contain_text(said)
    person.look(f"held-back-{meanwhile}")
    person.press("Cancel", "End anyway")
    assert (running.ended(), pacs.files) == ((2, []), [])


def test_typing_after_send_takes_the_click_back(ready, pacs):
    running, person = ready
    slow = SlowServer(person, "invert")
    person.press("Invert")
    person.send_button.click(force=True)
    person.field("Name").fill("Sam")
    slow.answer()
    expect(person.heading).to_have_text("Sam")
    expect(person.status).to_contain_text("Ready")
    person.press("Cancel", "End anyway")
    assert (running.ended(), pacs.files) == ((2, []), [])


def test_an_answer_does_not_move_a_button_that_is_being_pressed(review, visit, pacs):
    person = visit(review(picture(), flags(patient_id=None, birth_date="soon", sex="?!"), "--to", pacs.to))
    slow = SlowServer(person, "fill-in")
    person.field("Birth date").fill("2008-04-03")
    before = person.button("Child").bounding_box()
    person.page.mouse.move(before["x"] + 5, before["y"] + before["height"] - 2)
    person.page.mouse.down()
    slow.answer()
    expect(person.page.locator("body")).to_have_attribute("data-busy", "false")
    assert person.button("Child").bounding_box() == before
    person.page.mouse.up()
    expect(person.button("Child")).to_have_attribute("aria-pressed", "true")
    expect(person.field("Birth date")).to_have_attribute("aria-invalid", "false")


def test_a_slow_answer_does_not_undo_a_later_click_on_another_picture(review, visit, pacs):
    person = visit(review(picture(), picture("b.png", 1), flags(), "--to", pacs.to))
    slow = SlowServer(person, "bring-back")
    person.press("Leave out", "Bring back a.png", "b.png")
    slow.answer()
    expect(person.button("a.png")).to_have_attribute("aria-pressed", "false")
    expect(person.button("b.png")).to_have_attribute("aria-pressed", "true")


def test_closing_the_page_with_unsent_pictures_asks_first(ready):
    _, person = ready
    person.press("Invert")
    with person.page.expect_event("dialog") as asked:
        person.page.close(run_before_unload=True)
    assert asked.value.type == "beforeunload"
    asked.value.dismiss()
    person.send_button.click()
    expect(person.status).to_contain_text("1 picture stored")
    with person.page.expect_event("close"):
        person.page.close(run_before_unload=True)


def test_a_port_that_cannot_be_opened_is_explained(cli, monkeypatch):
    def refuse(self, address):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(socket.socket, "bind", refuse)
    result = cli(picture(), flags(), "--output", "out", "--review")
    assert result.code == 2
    assert "cannot open a port on this computer for the page" in result.err
