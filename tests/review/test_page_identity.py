"""The page shows who has an ID, and keeps one patient's details from going with another's ID."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from support import servers
from support.archives import seed, use
from support.pictures import flags, picture
from support.review import Client


@pytest.fixture(params=["queryable_orthanc", "dcmqrscp"])
def archive(request, tmp_path):
    with getattr(servers, request.param)(tmp_path / "archive") as running:
        use(running)
        seed(running, "1001", "Doe^Jane", PatientBirthDate="19800425", PatientSex="F")
        seed(running, "1002", "DOE^JOHN", PatientBirthDate="20100102")
        seed(running, "1003", "<b>Other</b>^Bob")
        yield running


def holder_line(person):
    return person.page.get_by_role("list", name="Who has this ID")


def sent_as(cli, running):
    assert running.ended()[0] == 0
    lines = cli("history", "--json").lines
    return [(line["patient_id"], line["patient_name"], line["birth_date"]) for line in lines]


def test_an_id_alone_waits_until_a_person_agrees(review, visit, archive, cli):
    running = review(picture(), flags(patient_id="1003"))
    client, person = Client(running.address), visit(running)
    expect(holder_line(person)).to_contain_text("the ID '1003' is '<b>Other</b>, Bob'")
    stale = client.checked()
    client.act("send", 409, revision=stale["revision"])

    person.field("Patient ID").fill("1001")
    expect(holder_line(person)).to_contain_text("the ID '1001' is 'Doe, Jane', born 1980-04-25")
    client.act("agree", 409, **stale["identities"][0]["answers"][0]["content"])
    assert not client.checked()["canSend"]
    expect(person.status).to_have_text("Not ready: confirm the patient at the top.")
    person.look("identity-asked")
    person.press("This is the patient")
    expect(person.heading).to_have_text("Doe, Jane")
    expect(person.status).to_contain_text("Ready.")
    person.look("identity-agreed")
    person.send_and_finish()
    assert sent_as(cli, running) == [("1001", "Doe^Jane", "1980-04-25")]


def test_an_id_that_nobody_has_needs_a_name_or_an_agreement(review, visit, archive, cli):
    running = review(picture(), flags(patient_id="7"))
    client, person = Client(running.address), visit(running)
    expect(holder_line(person)).to_contain_text("nobody with the ID '7'")
    assert not client.checked()["canSend"]
    person.look("identity-nobody")
    person.press("Go on without a name")
    expect(person.status).to_contain_text("Ready, with a warning")
    person.field("Patient ID").fill("8")
    expect(holder_line(person)).to_contain_text("nobody with the ID '8'")
    assert not client.checked()["canSend"]
    person.field("Name").fill("New, Nina")
    expect(person.status).to_contain_text("Ready.")
    expect(holder_line(person)).to_contain_text("starts a new record")
    person.send_and_finish()
    assert sent_as(cli, running) == [("8", "New^Nina", "")]


def test_the_patient_is_found_by_name(review, visit, archive, cli):
    seed(archive, "1001", "Smith^Jane", PatientBirthDate="19800425")
    running = review(picture(), flags(patient_id="9", patient_name="Wrong, Will", sex="M"))
    person = visit(running)
    person.press("Search")
    dialog = person.page.get_by_role("dialog")

    def find(words):
        dialog.get_by_role("searchbox").fill(words)
        person.press("Find")
        return dialog.get_by_role("listitem")

    find("*?")
    expect(dialog).to_contain_text("type at least two letters")
    find("Иванов")
    expect(dialog).to_contain_text("under that spelling. Try another")
    expect(find("doe")).to_have_text(
        ["Doe, JaneID 1001 · born 1980-04-25", "DOE, JOHNID 1002 · born 2010-01-02"]
    )
    person.look("identity-search")
    expect(find("jane smith")).to_have_text(["Smith, JaneID 1001 · born 1980-04-25"])
    dialog.get_by_role("button", name="Smith, Jane").click()
    expect(person.heading).to_have_text("Smith, Jane")
    expect(person.field("Sex")).to_have_value("")
    expect(person.messages).to_contain_text("also has pictures of 'Doe, Jane'")

    person.field("Name").fill("")
    expect(person.button("It is 'Doe, Jane', born 1980-04-25")).to_be_visible()
    person.look("identity-two-names")
    person.press("It is 'Smith, Jane', born 1980-04-25")
    person.send_and_finish()
    assert sent_as(cli, running) == [("1001", "Smith^Jane", "1980-04-25")]


def test_each_of_several_patients_is_agreed_to_and_lends_no_name(review, visit, archive, cli):
    for number, patient in enumerate(("1001", "1002")):
        picture(f"in/{number}.png", number, **{"patient-id": patient})
    running = review("in", flags(patient_id=None))
    person = visit(running)
    expect(person.button("This is the patient")).to_have_count(2)
    person.look("identity-several")
    person.button("This is the patient").first.click()
    expect(person.button("This is the patient")).to_have_count(1)
    assert not Client(running.address).checked()["canSend"]
    person.press("This is the patient")
    person.send_and_finish()
    assert sent_as(cli, running) == [("1001", "", ""), ("1002", "", "")]


def test_an_id_is_looked_up_before_the_pictures_are_complete(review, archive):
    for arguments in ([], [picture(), *flags(patient_id=None, tooth=None)]):
        client = Client(review(arguments).address)
        (line,) = client.act("fill-in", fact="patient-id", text="1001")["identities"]
        assert "is 'Doe, Jane'" in line["words"]


def test_agreeing_does_not_replace_a_birth_date_that_differs(review, archive):
    client = Client(review(picture(), flags(patient_id="1001", birth_date="2010-01-02")).address)
    client.act("agree", **client.checked()["identities"][0]["answers"][0]["content"])
    state = client.checked()
    assert (state["canSend"], state["fields"]["birth-date"]["text"]) == (False, "2010-01-02")


def test_a_person_may_go_on_when_the_pacs_answers_no_query(review, visit, pacs, cli):
    use(pacs)
    running = review(picture(), flags())
    person = visit(running)
    expect(holder_line(person)).to_contain_text("cannot be asked who has this ID")
    assert not Client(running.address).checked()["canSend"]
    person.look("identity-no-answer")
    person.press("Go on without the look-up")
    expect(person.status).to_contain_text("Ready, with a warning about the patient")
    person.field("Patient ID").fill("T2")
    person.press("Go on without the look-up")
    expect(holder_line(person)).to_contain_text("not asked who has the ID 'T2'")
    person.send_and_finish()
    assert (sent_as(cli, running), len(pacs.files)) == ([("T2", "", "")], 1)


def test_changing_the_id_clears_the_first_patient(review, visit, pacs, cli):
    first = flags(patient_id="1001", family_name="Doe", given_name="Jane", birth_date="1980-04-25", sex="F")
    running = review(picture(), first, "--to", pacs.to)
    person = visit(running)
    expect(person.status).to_contain_text("Ready.")
    person.field("Patient ID").fill("1002")
    for field in ("Name", "Birth date", "Sex"):
        expect(person.field(field)).to_have_value("")
    expect(person.status).to_contain_text("Ready, with a warning about the patient")
    person.look("identity-not-asked")
    person.field("Patient ID").fill("1001")
    expect(person.heading).to_have_text("Doe, Jane")

    person.field("Patient ID").fill("1002")
    expect(person.heading).to_have_text("ID 1002")
    person.field("Name").fill("Smith, John")
    expect(person.heading).to_have_text("Smith, John")
    person.field("Patient ID").fill("")
    expect(person.field("Name")).to_have_value("")

    # A name that is typed before the ID stays, however slowly the ID is typed.
    person.field("Name").fill("Other, Bob")
    for typed in ("1", "10", "1003"):
        person.field("Patient ID").fill(typed)
        expect(person.page.locator("#patient-details")).to_contain_text(f"ID {typed} ")
    person.send_and_finish()
    assert sent_as(cli, running) == [("1003", "Other^Bob", "")]


@pytest.mark.parametrize("source", ["sidecar", "manifest"])
def test_a_name_in_a_file_does_not_go_with_another_id(review, pacs, tmp_path, source):
    if source == "sidecar":
        arguments = [picture(**{"patient-id": "1001", "patient-name": "Doe^Jane"})]
    else:
        (tmp_path / "work/list.csv").write_text(f"file,patient-id,patient-name\n{picture()},1001,Doe^Jane")
        arguments = ["--manifest", "list.csv"]
    client = Client(review(arguments, flags(patient_id=None), "--to", pacs.to).address)
    assert client.checked()["canSend"]
    client.act("fill-in", fact="patient-id", text="1002")
    assert not client.checked()["canSend"]


def test_agreeing_to_a_patient_lists_new_id_does_not_look_it_up_as_an_old_one(review, archive, cli):
    Path("patients.csv").write_text("ID,New ID\n7,1001\n1001,1002\n")
    running = review(picture(), flags(patient_id="7"), "--patients", "patients.csv")
    client = Client(running.address)
    client.act("agree", **client.checked()["identities"][0]["answers"][0]["content"])
    client.send()
    lines = cli("history", "--json").lines
    assert [(line["patient_id"], line["patient_name"]) for line in lines] == [("1001", "Doe^Jane")]
