"""Files with another patient ID on the page."""

from pathlib import Path

from playwright.sync_api import expect

from support.dicom import sensor_file
from support.pictures import flags, picture
from support.review import Client

SAME, NOT_SAME = "This is the same patient", "Not the same patient"


def comparisons(person):
    return person.page.get_by_role("list", name="Files with another patient ID").get_by_role("listitem")


def test_a_person_compares_both_patients_and_says_that_they_are_one(review, visit, pacs):
    running = review(sensor_file(1), sensor_file(2, PatientID="000124"), "--to", pacs.to)
    person = visit(running)
    person.field("Patient ID").fill("P5000")
    both = comparisons(person)
    expect(both).to_contain_text("In 2 filesPhantom, Demoborn 1 Jan 1990 · F · ID 000123, 000124")
    expect(both).to_contain_text("To be filed underNo nameID P5000")
    expect(person.send_button).to_be_disabled()
    expect(person.messages).to_contain_text("'000123' is a different patient from 'P5000'")
    expect(person.messages).not_to_contain_text("--former-id")
    person.look("former-id-asked")
    person.press(SAME)
    expect(person.send_button).to_be_enabled()
    person.press(NOT_SAME)
    expect(person.button(SAME)).to_be_visible()
    expect(person.send_button).to_be_disabled()
    person.press(SAME)
    expect(person.send_button).to_be_enabled()

    person.field("Patient ID").fill("P5001")
    expect(both).to_contain_text("ID P5001The IDs differ")
    expect(person.send_button).to_be_disabled()
    person.field("Name").fill("<b>Other</b>, Bob")
    expect(both).to_contain_text("<b>Other</b>, BobID P5001The name or birth date differs too")
    expect(person.button(SAME)).to_have_count(0)
    person.look("former-id-other-name")
    person.field("Name").fill("Phantom, Demo")
    expect(both).to_contain_text("underPhantom, Demo")
    person.press(SAME)
    expect(person.send_button).to_be_enabled()
    person.look("former-id-agreed")
    person.send_and_finish()
    sent = [pacs.dataset(line["sop_instance_uid"]) for line in running.ended()[1]]
    ids = [(each.PatientID, each.OtherPatientIDsSequence[0].PatientID) for each in sent]
    assert ids == [("P5001", "000123"), ("P5001", "000124")]


def test_an_answer_serves_only_the_patients_that_were_shown(review, pacs):
    files = [sensor_file(1), sensor_file(2, PatientID="9", PatientName="Other^Bob")]
    client = Client(review(files, "--patient-id", "P5000", "--to", pacs.to).address)
    stale, _ = client.checked()["comparisons"]
    first, _ = client.act("fill-in", fact="patient-id", text="P5001")["comparisons"]
    assert "compare the two again" in client.act("same-patient", 409, comparison=stale)["error"]
    client.act("same-patient", comparison=first)
    state = client.checked()
    assert [picture["isReady"] for picture in state["pictures"]] == [True, False]
    assert not state["canSend"]


def test_a_former_id_from_the_command_is_for_its_patient_alone(review, pacs):
    options = ["--patient-id", "P5001", "--former-id", "000123", "--to", pacs.to]
    client = Client(review(sensor_file(), options).address)
    assert client.checked()["canSend"]
    client.act("fill-in", fact="patient-id", text="P5002")
    assert not client.checked()["canSend"]


def test_another_name_can_be_agreed_to_with_reassign(review, pacs):
    options = ["--patient-id", "P5001", "--patient-name", "Other, Bob", "--reassign", "--to", pacs.to]
    client = Client(review(sensor_file(), options).address)
    client.act("same-patient", comparison=client.checked()["comparisons"][0])
    client.send()
    (file,) = pacs.files
    assert pacs.dataset(file.name.partition(".")[2]).PatientName == "Other^Bob"


def test_a_patient_list_gives_the_new_id_to_a_picture_that_shares_a_files_patient(review, visit, pacs):
    Path("patients.csv").write_text("ID,New ID\n000123,P5001\nP5001,P9\n")
    options = [*flags(patient_id=None), "--patients", "patients.csv", "--to", pacs.to]
    running = review(sensor_file(), picture(), options)
    client = Client(running.address)
    client.act("share-patient", picture=client.checked()["patient"]["sharable"])
    person = visit(running)
    expect(comparisons(person)).to_contain_text("ID P5001")
    expect(person.send_button).to_be_enabled()
    person.look("patient-list")
    person.send_and_finish()
    assert [pacs.dataset(line["sop_instance_uid"]).PatientID for line in running.ended()[1]] == ["P5001"] * 2


def test_an_id_that_is_typed_on_the_page_is_a_patient_lists_new_one(review, pacs):
    Path("patients.csv").write_text("ID,New ID,Name\n1,2,Phantom^Demo\n2,3,Other^Bob\n")
    options = [*flags(patient_id=None), "--patients", "patients.csv", "--to", pacs.to]
    client = Client(review(picture(), options).address)
    client.act("fill-in", fact="patient-id", text="1")
    assert not client.checked()["canSend"]
    client.act("fill-in", fact="patient-id", text="2")
    client.send()
    (file,) = pacs.files
    sent = pacs.dataset(file.name.partition(".")[2])
    assert (sent.PatientID, sent.PatientName) == ("2", "Phantom^Demo")
