"""What clicks come to, without a browser: the facts, the UIDs and the way in which the command ends."""

import json
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from io import BytesIO
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image

from progeny_publish.inputs.selection import Selection
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Source
from progeny_publish.model.errors import DeclinedError
from progeny_publish.publishing.actions.folder import Folder
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.settings import Settings
from progeny_publish.review import drafts
from progeny_publish.review.day.desk import Desk
from progeny_publish.review.pictures import Pictures
from progeny_publish.review.run import IdleLimits, run_review
from progeny_publish.review.scratch import scratch_folder
from progeny_publish.review.state import Review

from support import servers
from support.dicom import VALUES, add_overlay, foreign
from support.peer import Peer, storing
from support.pictures import FACTS, flags, noise, picture, write_pgm, write_png
from support.programs import call
from support.review import Client
from support.settings import server, write_config

TURNS = {"right": lambda a: np.rot90(a, -1), "left": np.rot90, "horizontal": np.fliplr, "vertical": np.flipud}


@pytest.fixture
def opened(review):
    """A client of a run that writes to a folder. `written` sends, and gives the datasets."""

    def start(*arguments):
        running = review(*arguments, "--output", "out")
        client = Client(running.address)

        def written():
            client.send()
            client.act("finish")
            code, lines = running.ended()
            assert code == 0
            return [pydicom.dcmread(f"out/{line['sop_instance_uid']}.dcm") for line in lines]

        return client, written

    return start


def words(state, number=0):
    return " ".join(remark["words"] for remark in state["pictures"][number]["remarks"])


def test_any_turns_send_the_shown_pixels_and_keep_a_mark_on_its_pixel(opened):
    chance, sources = random.Random(13), [noise(30, 20, seed=seed) for seed in range(12)]
    for number, values in enumerate(sources):
        write_png(f"p/{number}.png", values)
    client, written = opened("p", flags(crop="2,3,24,16", rotate=90))
    expected = []
    for number, values in enumerate(sources):
        shown, steps = np.rot90(values[3:19, 2:26], -1), [*chance.choices(list(TURNS), k=4), "mark"]
        chance.shuffle(steps)
        marked = np.zeros(shown.shape, bool)
        for step in steps:
            if step == "mark":
                row, column = (chance.randrange(side) for side in shown.shape)
                marked[row, column] = True
                point = [(column + 0.5) / shown.shape[1], (row + 0.5) / shown.shape[0]]
                look = client.checked()["pictures"][number]["image"]["look"]
                client.act("mark", picture=number, look=look, points=[point])
            else:
                client.act("turn", picture=number, turn=step)
                shown, marked = TURNS[step](shown), TURNS[step](marked.copy()).copy()
        assert np.array_equal(Image.open(BytesIO(client.request(f"pictures/{number}/large").body)), shown)
        is_mirrored = sum(step in ("horizontal", "vertical") for step in steps) % 2 == 1
        assert ("mirror image" in words(client.checked(), number)) == is_mirrored
        expected.append((shown, np.argwhere(marked)[0]))
    datasets = written()
    for (shown, (row, column)), image, marks in zip(expected, datasets[::2], datasets[1::2], strict=True):
        assert np.array_equal(image.pixel_array, shown)
        assert image.PatientOrientation == ["A", "F"]
        drawn = marks.FiducialSetSequence[0].FiducialSequence[0].GraphicCoordinatesDataSequence[0]
        assert drawn.GraphicData == [column + 0.5, row + 0.5]


def test_a_placed_picture_goes_as_mounted_whatever_its_header_says(opened, cli):
    foreign(PatientOrientation=["H", "A"], ImageLaterality="R")
    client, written = opened("in.dcm")
    assert client.checked()["fields"]["patient-name"]["text"] == "Phantom, Demo"
    state = client.act("place", picture=0, place="left-molar-bitewing")
    assert state["pictures"][0]["image"]["letters"]["right"]["letters"] == "P"
    assert "overruled" in words(state)
    (image,) = written()
    assert (image.PatientOrientation, image.ImageLaterality) == (["P", "F"], "L")
    assert np.array_equal(image.pixel_array, VALUES)
    typed = cli("in.dcm", "--view", "left-molar-bitewing", "--as-mounted", "--dry-run", "--json")
    assert typed.line["sop_instance_uid"] == image.SOPInstanceUID


@pytest.mark.parametrize("upright", [False, True])
def test_turning_overrules_a_sidecars_orientation(opened, upright):
    picture(**{"source-orientation": "H,A", "upright": upright})
    client, written = opened("a.png", flags())
    client.act("turn", picture=0, turn="right")
    client.act("turn", picture=0, turn="right")
    (image,) = written()
    assert image.PatientOrientation == ["A", "F"]
    assert np.array_equal(image.pixel_array, np.rot90(noise(), -1 if upright else 2))


def test_an_untouched_page_adds_no_fact(opened, cli):
    picture(**{"source-orientation": "H,A", "patient-name": "Sample^Sam"})
    Path("list.csv").write_text("file,patient-id,tooth,pixel-spacing,accession\na.png,9,36,0.03,A7\n")
    client, written = opened("--manifest", "list.csv", "--invert")
    state = client.checked()
    assert (state["patient"]["name"], state["pictures"][0]["teeth"]) == ("Sample, Sam", [36])
    assert {field["fact"]: field["text"] for field in state["visit"]}["accession"] == "A7"
    client.act("turn", picture=0, turn="left")
    client.act("undo")
    typed = cli("--manifest", "list.csv", "--invert", "--dry-run", "--json")
    assert [image.SOPInstanceUID for image in written()] == [typed.line["sop_instance_uid"]]


def test_every_other_kind_has_its_place(opened):
    for number in range(4):
        write_png(f"p/{number}.png", noise(samples=3 if number == 0 else 1, seed=number))
    client, written = opened("p", flags(tooth=None, pixel_spacing=None))
    for number, place in enumerate(("photo", "panoramic", "lateral-facing-left", "upper-occlusal")):
        client.act("place", picture=number, place=place)
    for number, size in ((1, "0.1"), (2, "0.15"), (3, "0.03")):
        state = client.act("describe", picture=number, fact="pixel-spacing", text=size)
    assert "missing the orientation" in words(state, 3)
    client.act("turn", picture=3, turn="right")
    client.act("face", picture=3, front="down")
    photo, panoramic, skull, occlusal = written()
    assert [each.Modality for each in (photo, panoramic, skull, occlusal)] == ["XC", "PX", "DX", "IO"]
    assert (skull.PatientOrientation, occlusal.PatientOrientation) == (["P", "F"], ["L", "A"])
    assert [each.ImagerPixelSpacing[0] for each in (panoramic, skull, occlusal)] == [0.1, 0.15, 0.03]


def test_a_picture_that_is_taken_out_of_its_sidecars_place_needs_a_new_one(opened):
    picture("p/a.png", view="right-molar-bitewing")
    picture("p/b.png", 1)
    client, written = opened("p", flags(tooth=None))
    client.act("place", picture=0, place="")
    client.act("place", picture=1, place="right-molar-bitewing")
    state = client.checked()
    assert (state["canSend"], state["pictures"][0]["place"]) == (False, "")
    assert "missing the teeth" in words(state)
    client.act("toggle-tooth", picture=0, tooth=36)
    assert [image.ImageLaterality for image in written()] == ["L", "R"]


def test_the_chart_settles_an_ambiguous_option(opened):
    client, written = opened(picture(), flags(tooth="14"))
    assert "different teeth in FDI and in Universal" in str(client.checked()["visit"])
    state = client.act("toggle-tooth", picture=0, tooth=26)
    assert [field for field in state["visit"] if field["remarks"]] == []
    assert written()[0].ImageLaterality == "L"


def test_teeth_that_contradict_the_place_are_a_fault(opened):
    client, _ = opened(picture(), flags(tooth="46"))
    client.act("place", picture=0, place="left-molar-bitewing")
    assert "contradict the view left-molar-bitewing" in words(client.checked())
    assert not client.checked()["canSend"]
    client.act("toggle-tooth", picture=0, tooth=46)
    assert client.checked()["canSend"]


def test_a_series_of_the_wrong_length_waits_in_the_tray_and_can_be_placed_in_order(opened):
    for number in range(1, 6):
        picture(f"p/{number}.png", number)
    client, written = opened("p", flags(tooth=None, pixel_spacing=None, view="bitewings"))
    assert "takes exactly 4 pictures" in client.checked()["remarks"][0]["words"]
    client.act("leave-out", picture=4)
    client.act("fill-mount", mount="bitewings", pictures=[0, 1, 2, 3])
    client.act("describe", picture=0, fact="pixel-spacing", text="0.0")
    client.act("describe", picture=0, fact="pixel-spacing", text="0.03")
    images = written()
    assert [image.ImageLaterality for image in images] == list("RRLL")
    assert {image.ImagerPixelSpacing[0] for image in images} == {0.03}


def test_one_pictures_patient_goes_to_the_others_only_on_request(opened):
    picture("p/a.png", **{"patient-id": "5", "patient-name": "Sample^Sam"})
    picture("p/b.png", 1)
    client, written = opened("p", flags(patient_id=None))
    state = client.checked()
    assert not state["canSend"]
    assert "missing the patient's ID" in words(state, 1)
    client.act("share-patient", picture=state["patient"]["sharable"])
    assert [(image.PatientID, image.PatientName) for image in written()] == [("5", "Sample^Sam")] * 2


def test_each_page_of_a_file_is_a_picture_and_a_broken_file_stops_send(opened):
    tifffile.imwrite("two.tif", np.stack([noise(), noise(seed=1)]), photometric="minisblack")
    Path("cut.png").write_bytes(write_png("whole.png", noise(90, 90)).read_bytes()[:4000])
    client, written = opened("two.tif", "cut.png", flags())
    state = client.checked()
    assert [each["name"] for each in state["pictures"]] == ["two.tif page 1", "two.tif page 2", "cut.png"]
    assert (state["canSend"], state["pictures"][2]["remarks"][0]["level"]) == (False, "fault")
    client.act("leave-out", picture=2)
    client.act("turn", picture=1, turn="left")
    first, second = written()
    assert np.array_equal(first.pixel_array, noise())
    assert np.array_equal(second.pixel_array, np.rot90(noise(seed=1)))


def test_a_sidecar_that_is_dropped_with_its_picture_counts(opened):
    client, written = opened("--patient-id", "other")
    client.upload(("a.png", 0, picture().read_bytes()), ("a.json", 0, json.dumps(FACTS).encode()))
    assert words(client.checked()).startswith("a.json, key patient-id: 'T1' is a different patient")
    client.act("fill-in", fact="patient-id", text="")
    assert written()[0].PatientID == "T1"


@pytest.mark.parametrize(("notation", "side"), [("fdi", "R"), ("universal", "L")])
def test_teeth_of_both_notations_are_read_in_the_one_that_is_given(opened, notation, side):
    client, written = opened(picture(), flags(tooth="14,15", notation=notation))
    client.act("fill-in", fact="tooth", text="14")
    client.act("fill-in", fact="patient-id", text="9999")
    sidecar = json.dumps({"tooth": "14", "notation": notation}).encode()
    assert client.upload(("b.png", 0, picture("b.png", 1).read_bytes()), ("b.json", 0, sidecar)).status == 200
    assert [(image.PatientID, image.ImageLaterality) for image in written()] == [("9999", side)] * 2


def test_a_change_that_cannot_be_judged_is_taken_back(monkeypatch):
    selection = Selection([picture()], Source("--", {**FACTS}, is_shared=True))
    with scratch_folder() as scratch, closing(Pictures()) as pictures:
        state = Review(selection, Settings(Config(), Folder(Path("out"))), scratch, pictures)
        check = drafts.check_drafts

        def failing(*given):
            if state.form.values["patient-id"] == "9999":
                raise RuntimeError
            return check(*given)

        monkeypatch.setattr("progeny_publish.review.state.check_drafts", failing)
        with state.lock, pytest.raises(RuntimeError):
            state.change_form(state.form.typed("patient-id", "9999"))
        assert state.form.values["patient-id"] == state.job(0).patient.id == "T1"


def test_a_turned_occlusal_picture_is_asked_about_again(opened):
    client, _ = opened(picture(), flags(tooth=None))
    client.act("place", picture=0, place="upper-occlusal")
    client.act("face", picture=0, front="up")
    assert client.checked()["canSend"]
    client.act("turn", picture=0, turn="right")
    assert not client.checked()["canSend"]


def test_a_damaged_picture_is_called_so_before_it_has_its_teeth(opened):
    file = picture()
    file.write_bytes(file.read_bytes()[:-200])
    state = opened(file, flags(tooth=None))[0].checked()
    assert state["pictures"][0]["remarks"][0]["level"] == "fault"


def test_a_headers_values_are_shown_as_a_person_would_type_them(opened):
    state = opened(foreign(PatientBirthDate="19800425"))[0].checked()
    fields = state["pictures"][0]["fields"]
    assert state["fields"]["birth-date"]["text"] == "1980-04-25"
    assert (fields["pixel-spacing"]["text"], fields["taken"]["text"][:19]) == (
        "0.02,0.03",
        "2015-04-03 10:15:00",
    )


def test_a_dropped_sidecar_cannot_name_a_file_elsewhere(opened):
    client, _ = opened()
    sidecar = json.dumps({**FACTS, "marks": str(Path("marks.json").absolute())}).encode()
    answer = client.upload(("a.png", 0, picture().read_bytes()), ("a.json", 0, sidecar))
    assert (answer.status, client.checked()["pictures"]) == (409, [])


@pytest.mark.parametrize(("typed", "is_kept"), [(["T2"], False), (["T", "T1"], True)])
def test_the_first_patients_study_and_comments_go_with_the_id(opened, typed, is_kept):
    client, written = opened(picture(), flags(study_uid="1.2.999", patient_comments="Allergic"))
    for patient_id in typed:
        client.act("fill-in", fact="patient-id", text=patient_id)
    (image,) = written()
    assert (image.StudyInstanceUID == "1.2.999", image.get("PatientComments") == "Allergic") == (is_kept,) * 2


def test_a_picture_can_have_a_pixel_size_of_its_own(opened):
    for number in range(3):
        picture(f"p/{number}.png", number)
    client, written = opened("p", flags(pixel_spacing=None))
    for number, size in ((0, "0.1"), (1, "0.08"), (0, "0.05")):
        client.act("describe", picture=number, fact="pixel-spacing", text=size)
    assert [image.ImagerPixelSpacing[0] for image in written()] == [0.05, 0.08, 0.05]


def test_a_sidecars_wrong_tooth_can_be_exchanged(opened):
    client, written = opened(picture(tooth="46"), flags(tooth=None))
    client.act("place", picture=0, place="lower-left-molar")
    assert "click the right teeth first" in str(client.act("toggle-tooth", 409, picture=0, tooth=46))
    for tooth in (36, 46):
        client.act("toggle-tooth", picture=0, tooth=tooth)
    assert written()[0].ImageLaterality == "L"


def test_the_page_draws_curves_and_overlays_as_dcmtk_does(opened, build):
    dataset = build(picture())
    dataset.VOILUTFunction = "SIGMOID"
    add_overlay(dataset, np.eye(9), (3, 5))
    dataset.save_as("curved.dcm", enforce_file_format=True)
    expected = np.asarray(Image.open(BytesIO(call("dcmj2pnm", "+Wi", 1, "curved.dcm")))).astype(int)
    client, _ = opened("curved.dcm")
    client.act("turn", picture=0, turn="horizontal")
    shown = np.asarray(Image.open(BytesIO(client.request("pictures/0/large").body)))
    assert np.abs(shown - np.fliplr(expected)).max() <= 1


def test_a_failed_retry_leaves_a_picture_unconfirmed_and_locked(review, stack):
    def silent(call):
        call.accept()
        call.hear_message()

    peer = stack.enter_context(Peer(silent, storing(0xA700)))
    running = review(picture(), flags(), "--to", peer.to)
    client = Client(running.address)
    for _ in range(2):
        client.send()
        client.act("turn", 409, picture=0, turn="left")
    client.act("finish")
    assert [line["status"] for line in running.ended()[1]] == ["unknown"]


def test_leaving_out_the_only_picture_after_a_failure_can_be_undone(review):
    client = Client(review(picture(), flags(), "--to", f"A@127.0.0.1:{servers.free_port()}").address)
    client.send()
    assert client.act("leave-out", picture=0)["phase"] == "editing"
    assert len(client.act("undo")["pictures"]) == 1


def test_send_names_the_facts_that_it_saw_and_works_once(review, pacs, cli):
    running = review(picture(), flags(), "--to", pacs.to)
    client = Client(running.address)
    stale = client.checked()["revision"]
    client.act("fill-in", fact="patient-id", text="T2")
    latest = client.checked()["revision"]
    client.act("send", 409, revision=stale)
    with ThreadPoolExecutor(4) as pool:
        body = json.dumps({"revision": latest})
        clicks = pool.map(
            lambda _: client.request("actions/send", body, Content_Type="application/json"), range(4)
        )
    assert sorted(click.status for click in clicks) == [200, 409, 409, 409]
    client.act("send", 409, revision=client.checked()["revision"])
    client.act("turn", 409, picture=0, turn="left")
    client.act("finish")
    assert running.ended()[0] == 0
    assert [line["patient_id"] for line in cli("history", "--json").lines] == ["T2"]


def test_a_retry_of_marks_or_the_mount_leaves_the_image_alone(review):
    with Peer(storing(), storing(0xA700), storing(0xA700), storing()) as peer:
        running = review(picture(), flags(), "--with-mount", "--to", peer.to)
        client = Client(running.address)
        client.act(
            "mark", picture=0, look=client.checked()["pictures"][0]["image"]["look"], points=[[0.5, 0.5]]
        )
        assert client.send()["phase"] == "editing"
        client.act("turn", 409, picture=0, turn="left")
        assert client.send()["phase"] == "done"
        client.act("finish")
        code, lines = running.ended()
    assert (code, [line["status"] for line in lines], len(peer.calls)) == (0, ["stored"] * 3, 5)


def test_commitment_is_part_of_the_outcome(review, tmp_path):
    port = servers.free_port()
    with servers.orthanc(
        tmp_path / "orthanc", DicomModalities={"us": ["PROGENYIMAGING", "127.0.0.1", port]}
    ) as pacs:
        write_config(server(pacs.port, title="ORTHANC"), f'<Station Port="{port}"/>')
        running = review(picture(), flags(), "--commit")
        state = Client(running.address).send()
        Client(running.address).act("finish")
        code, (line,) = running.ended()
    assert state["pictures"][0]["outcomes"][0]["words"].endswith("and committed")
    assert (code, line["committed"]) == (0, True)


def test_a_pacs_that_cannot_be_queried_stops_send_but_not_the_work(review):
    write_config(server(servers.free_port(), 'Query="true"'))
    client = Client(review(picture(), flags()).address)
    client.act("turn", picture=0, turn="left")
    state = client.checked()
    assert "cannot be looked up" in state["remarks"][0]["words"]
    assert (state["canSend"], state["pictures"][0]["image"]["aspect"]) == (False, 9 / 13)


def test_large_files_can_be_dropped(opened):
    sources = [noise(1300, 1700, 16, seed=1), np.zeros((1700, 1300), "u2")]
    files = [write_pgm(f"{number}.pgm", values, 65535) for number, values in enumerate(sources)]
    client, written = opened(flags())
    assert client.upload(*((file.name, 0, file.read_bytes()) for file in files)).status == 200
    for image, values in zip(written(), sources, strict=True):
        assert np.array_equal(image.pixel_array, values)


def test_a_patterns_facts_show_and_skip_invalid_sends_the_rest(review):
    picture("p/1001_46.png")
    picture("p/1002_99.png", 1)
    facts = flags(patient_id=None, tooth=None, notation="fdi")
    running = review("p", "--pattern", "{patient-id}_{tooth}.png", facts, "--skip-invalid", "--media", "disc")
    client = Client(running.address)
    state = client.send()
    assert (state["pictures"][0]["teeth"], state["pictures"][0]["patient"]) == ([46], "ID 1001")
    client.act("finish")
    code, lines = running.ended()
    assert (code, [line["status"] for line in lines]) == (1, ["written", "skipped"])
    assert Path("disc/DICOMDIR").exists()


def test_it_does_not_go_with_options_that_send_nothing(cli):
    done = cli(picture(), flags(), "--review", "--write-manifest", "list.csv")
    assert (done.code, "cannot go with --review" in done.err) == (2, True)


def run_until_idle(to, limits, at_the_page):
    selection = Selection([picture()], Source("--", FACTS, is_shared=True))
    with ThreadPoolExecutor() as pool:
        work = []
        try:
            return run_review(
                Desk(selection, Settings(Config(), Send(), to)),
                FrontEnd(print),
                lambda gate: work.append(pool.submit(at_the_page, Client(gate.address))),
                limits,
            )
        finally:
            work[0].result()


def test_it_ends_by_itself_if_the_page_is_never_opened_or_is_closed(pacs):
    with pytest.raises(DeclinedError):
        run_until_idle(pacs.to, IdleLimits(never_opened=0), lambda client: None)
    with pytest.raises(DeclinedError):
        run_until_idle(pacs.to, IdleLimits(closed=0), Client.checked)
    assert pacs.files == []


def test_it_stays_while_the_page_is_open_and_while_it_sends():
    closed = threading.Event()

    def send_and_close(client):
        with closing(HTTPConnection(client.host)) as page:
            page.request("GET", f"{client.path}events")
            with page.getresponse():
                client.act("send", revision=client.checked()["revision"])
                client.act("finish", 409)
        closed.set()

    def after_the_page_has_closed(call):
        closed.wait(60)
        storing()(call)

    with Peer(after_the_page_has_closed) as peer:
        (outcome,) = run_until_idle(peer.to, IdleLimits(closed=0, done=0), send_and_close)
    assert outcome.status == "stored"


@pytest.mark.parametrize("name", ["Doe Jane left.png", "Doe, Jane left.png"])
def test_a_wrong_side_in_a_name_is_shown_on_that_pictures_card(review, pacs, name):
    running = review(picture(name), picture("b.png", 1), flags(), "--to", pacs.to)
    state = Client(running.address).checked()
    warned = [
        card["name"] for card in state["pictures"] if any("left" in line["words"] for line in card["remarks"])
    ]
    assert warned == [name]


def test_correcting_the_visits_date_moves_a_dicom_files_study_date(opened):
    foreign("in.dcm", StudyDate="20150403", AcquisitionDate="20150403")
    client, written = opened("in.dcm", "--tooth", "46", "--pixel-spacing", "0.03")
    client.act("fill-in", fact="taken", text="2016-07-08 10:30")
    assert "Study Date" not in str(client.checked()["pictures"][0]["remarks"])
    (dataset,) = written()
    assert (dataset.StudyDate, dataset.AcquisitionDate) == ("20160708", "20160708")


def test_a_colour_photo_that_nothing_describes_is_shown_and_sent_as_a_photo(opened):
    colours = np.zeros((2600, 3400, 3), "u1")
    colours[:, :1700], colours[:, 1700:] = (200, 60, 70), (40, 90, 180)
    exif = Image.Exif()
    exif[0x0112] = 6  # The picture's left side belongs at the top.
    Image.fromarray(colours).save("a.jpg", exif=exif)
    write_png("b.png", np.dstack([noise()] * 3))
    client, written = opened("a.jpg", "b.png", flags(tooth=None))
    photo, radiograph = client.checked()["pictures"]
    assert (photo["place"], photo["image"]["scale"], radiograph["place"]) == ("photo", None, "")
    shown = np.asarray(Image.open(BytesIO(client.request("pictures/0/large").body))).astype(int)
    assert shown.shape == (1200, 918, 3)
    assert abs(shown[[0, -1], 0] - [(200, 60, 70), (40, 90, 180)]).max() <= 2
    client.act("leave-out", picture=1)
    (dataset,) = written()
    assert np.array_equal(dataset.pixel_array, np.rot90(np.asarray(Image.open("a.jpg")), -1))
