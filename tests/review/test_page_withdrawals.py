"""A picture that went to another patient before, on the page."""

import json

import pytest
from playwright.sync_api import expect

from support import servers
from support.archives import use
from support.pictures import flags, picture
from support.review import Client

JANE = flags(patient_id="1001", patient_name="<b>Phantom</b>, Jane")
BOB = flags(patient_id="1002", patient_name="Sample, Bob")


@pytest.mark.parametrize(
    ("start", "left", "words"),
    [
        (servers.honouring_orthanc, [], "no longer lists it"),
        (servers.queryable_orthanc, ["1001"], "Ask its administrator to remove"),
    ],
)
def test_the_first_copy_is_withdrawn_and_the_work_is_sent(cli, review, visit, tmp_path, start, left, words):
    with start(tmp_path / "archive") as orthanc:
        use(orthanc, "")
        cli(picture(), JANE)
        running = review("a.png", BOB)
        person = visit(running)
        expect(person.messages).to_contain_text("for another patient, '1001' (<b>Phantom</b>, Jane)")
        person.press("Turn left", "Withdraw the first copy…")
        dialog = person.page.get_by_role("dialog")
        expect(dialog).to_contain_text("pictures go to Sample, Bob · ID 1002")
        expect(dialog).to_contain_text("for '1001' (<b>Phantom</b>, Jane)")
        person.look("withdrawal-offered")
        person.press("Withdraw and send")
        expect(person.page.locator("#status")).to_contain_text("1 picture stored")
        expect(person.page.locator("#general-remarks")).to_contain_text(words)
        person.look("withdrawal-done")
        person.press("Finish")
        assert (running.ended()[0], words in running.said) == (0, True)
        images = [tags for tags in orthanc.tags() if tags["Modality"] == "IO"]
        assert sorted(tags["PatientID"] for tags in images) == [*left, "1002"]
        assert [tags["Rows"] for tags in images if tags["PatientID"] == "1002"] == ["13"]


def test_an_offer_lapses_when_the_patient_changes(cli, review, pacs):
    cli(picture(), JANE, "--to", pacs.to)
    client = Client(review("a.png", BOB, "--to", pacs.to).address)
    stale = client.checked()["withdrawal"]
    client.act("fill-in", fact="patient-id", text="1001")
    assert client.checked()["withdrawal"] is None
    answer = client.request("withdraw", json.dumps({"offer": stale}), Content_Type="application/json")
    assert (answer.status, len(pacs.files)) == (409, 1)


def test_nothing_is_offered_until_an_id_alone_is_agreed_to(cli, review, tmp_path):
    with servers.queryable_orthanc(tmp_path / "archive") as orthanc:
        use(orthanc)
        cli(picture(), JANE)
        client = Client(review("a.png", flags(patient_id="1002")).address)
        state = client.checked()
        assert state["withdrawal"] is None
        client.act("agree", **state["identities"][0]["answers"][0]["content"])
        assert len(client.checked()["withdrawal"]["copies"]) == 1
