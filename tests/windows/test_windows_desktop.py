"""The review page as staff start it: from Send to, from the Start menu, and from the practice's software."""

import json
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path

import pydicom
import pytest

from support import servers
from support.pictures import flags, picture
from support.program_link import LOCAL_RECIPE, PROGRAM, RECIPE, filled
from support.programs import assert_valid
from support.windows import browser, finished

SIDECAR = {"tooth": "46", "pixel-spacing": "0.03", "taken": "2015-04-03 10:30"}
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Page:
    """Makes the requests that the page's scripts would."""

    def __init__(self, address):
        with _OPENER.open(address) as answer:
            assert answer.headers.get_content_type() == "text/html"
            self._address = answer.url

    def get(self, path):
        with _OPENER.open(self._address + path) as answer:
            return answer.read()

    @property
    def state(self):
        return json.loads(self.get("state"))

    def post(self, path, data, content_type):
        request = urllib.request.Request(self._address + path, data, {"Content-Type": content_type})
        _OPENER.open(request).close()

    def act(self, action, **details):
        self.post(f"actions/{action}", json.dumps(details).encode(), "application/json")

    def drop(self, *files):
        described = json.dumps([{"name": file.name, "modified": 1_430_000_000_000} for file in files])
        parts = [(b'"files"', described.encode())]
        parts += [(b'"content"; filename="blob"', file.read_bytes()) for file in files]
        body = b"".join(
            b"--edge\r\nContent-Disposition: form-data; name=%s\r\n\r\n%s\r\n" % part for part in parts
        )
        self.post("pictures", body + b"--edge--\r\n", "multipart/form-data; boundary=edge")

    def await_state(self, is_wanted):
        with _OPENER.open(self._address + "events") as events:
            states = (json.loads(line[5:]) for line in events if line.startswith(b"data:"))
            return next(filter(is_wanted, states))

    def send(self):
        checked = self.await_state(lambda state: not state["isChecking"])
        assert checked["canSend"], checked
        self.act("send", revision=checked["revision"])
        assert self.await_state(lambda state: state["phase"] != "sending")["phase"] == "done"
        self.finish()

    def finish(self):
        with suppress(OSError, HTTPException):  # The program may end before its answer is out.
            self.act("finish")


@pytest.fixture
def opened(stack):
    return stack.enter_context(browser())


@pytest.fixture
def clinic(windows, pacs):
    windows.pacs_xml.parent.mkdir()
    server = f'<Server Title="ARCHIVE" IP="127.0.0.1" Port="{pacs.port}"/>'
    windows.pacs_xml.write_text(f'<PACS ViewPublish="true">{server}</PACS>')
    return windows


def test_send_to_opens_the_page_on_the_chosen_files_and_folder(clinic, pacs, opened):
    single = picture("50% R&D ^1 Łódź.png", 1, **SIDECAR)
    picture("a visit/2.png", 2, **SIDECAR)
    Path("PACS.xml").write_text("This one lies among the pictures, and must not be read.")
    clinic.open_shortcut(clinic.send_to, single, "a visit", environment=opened.environment)
    page = Page(opened.address())
    assert len(page.state["pictures"]) == 2
    assert page.get("pictures/0/small").startswith(b"\x89PNG")
    page.act("fill-in", fact="patient-id", text="T1")
    page.send()
    assert len(pacs.files) == 2
    assert_valid(*pacs.files)


def test_the_start_menu_opens_the_empty_page(clinic, opened):
    (link,) = clinic.drive.rglob("Programs/progeny-publish.lnk")
    clinic.open_shortcut(link, environment=opened.environment)
    page = Page(opened.address())
    assert page.state["pictures"] == []
    page.finish()


def test_the_first_start_sets_up_and_tests_pacs_xml(windows, pacs, opened):
    with windows.console(PROGRAM, picture(), *flags(), environment=opened.environment) as console:
        for port in (servers.free_port(), pacs.port):
            console.answer("AE title", "ARCHIVE")
            console.answer("IP address", "127.0.0.1")
            console.answer("DICOM port", port)
            for question in ("This computer's", "clinic's name", "Tooth numbers", "Dates", "pixel", "JPEG"):
                console.answer(question, "")
            if port != pacs.port:
                console.await_words("refused the connection")
                console.answer("Answer the questions again?", "")
        Page(opened.address(console.process)).send()
        console.await_words("stored")
        assert console.process.wait() == 0
    assert f'Port="{pacs.port}"' in windows.pacs_xml.read_text()
    assert len(pacs.files) == 1


@pytest.mark.parametrize(
    ("argument", "error"),
    [("gone.png", "no such file"), ("--tooht", "No such option")],
    ids=["file", "option"],
)
def test_an_error_stays_on_the_screen(clinic, argument, error):
    with clinic.console(PROGRAM, argument) as console:
        console.await_words(error)
        console.await_words("Press Enter to close this window")
        assert console.process.poll() is None
        console.press_enter()
        assert console.process.wait() == 2


def test_with_no_console_nothing_waits_for_a_key(clinic):
    done = clinic.cmd("progeny-review gone.png <NUL")
    assert (done.code, "no such file" in done.err, "Press Enter" in done.err) == (2, True, False)


@pytest.mark.parametrize(
    ("line", "patient"),
    [
        (filled(RECIPE), ("O'Phantom^Mary Zoë", "19800304", "F")),
        (
            filled(LOCAL_RECIPE, LName="de Żółć & %PATH%", FName='Robert "Bob"', Gender="Male"),
            ("de Żółć & %PATH%^Robert Bob", "19800304", "M"),
        ),
        (filled(LOCAL_RECIPE, FName="", Birthdate="1/1/0001", Gender="Unknown"), ("O'Phantom^", "", "")),
    ],
    ids=["plain", "odd names", "empty values"],
)
def test_the_program_link_as_the_manual_gives_it(clinic, pacs, opened, line, patient):
    with clinic.started_line(f'"{PROGRAM}" {line}', opened.environment) as process:
        page = Page(opened.address(process))
        assert "ID 1042" in page.state["patient"]["details"]
        page.drop(picture("aux.png", **SIDECAR), Path("aux.json"))
        page.send()
        assert finished(process).code == 0
    arrived = pydicom.dcmread(*pacs.files)
    assert (arrived.PatientID, arrived.PatientName, arrived.PatientBirthDate, arrived.PatientSex) == (
        "1042",
        *patient,
    )


def test_the_page_shows_an_ambiguous_birth_date_and_cannot_send(clinic, pacs, opened):
    line = filled(LOCAL_RECIPE).replace("--date-order=mdy", str(picture(**SIDECAR)))
    with clinic.started_line(f'"{PROGRAM}" {line}', opened.environment) as process:
        page = Page(opened.address(process))
        state = page.await_state(lambda state: not state["isChecking"])
        assert ("ambiguous" in str(state["fields"]["birth-date"]), state["canSend"]) == (True, False)
        page.finish()
        assert (finished(process).code, pacs.files) == (2, [])
