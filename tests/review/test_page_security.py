"""The page's server holds patient data, and other people may be logged on to the same computer."""

import os
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from progeny_publish.inputs.selection import Selection
from progeny_publish.model.config import Config
from progeny_publish.model.entries import Source
from progeny_publish.model.errors import DeclinedError
from progeny_publish.publishing.actions.folder import Folder
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.settings import Settings
from progeny_publish.review.day.desk import Desk
from progeny_publish.review.run import run_review

from support.pictures import flags, picture
from support.programs import COMMAND
from support.review import Client

READS = ("", "static/main.js", "setup", "state", "events", "pictures/0/small", "pictures/0/large")
WRITES = ("actions/finish", "actions/send", "pictures", "worklist", "look-up")


@pytest.fixture
def client(review):
    return Client(review(picture(), flags(patient_name="Secret^Sue"), "--output", "out").address)


def test_nothing_is_served_without_the_token(client):
    almost = client.path[:-2] + ("A/" if client.path[-2] != "A" else "B/")
    for start in ("/", almost, client.path[:-2] + "/", "/%C3%A9/"):
        for path, body in (*((path, None) for path in READS), *((path, "{}") for path in WRITES)):
            response = client.request(start + path, body, Content_Type="application/json")
            assert response.status == 403, start + path
            assert b"Secret" not in response.body
            assert client.path[1:-1] not in str(response.headers)
    assert not client.checked()["hasEnded"]


def test_another_host_or_origin_is_refused(client):
    port = urlsplit(client.address).port
    for host in (f"pacs.example:{port}", "127.0.0.1", f"127.0.0.1:{port}.example"):
        assert client.request("state", Host=host).status == 403
    for origin in ("null", "http://pacs.example", f"http://127.0.0.1:{port + 1}"):
        assert client.request("state", Origin=origin).status == 403
        assert (
            client.request("actions/finish", "{}", Origin=origin, Content_Type="application/json").status
            == 403
        )
    assert client.request("state", Origin=f"http://127.0.0.1:{port}").status == 200


def test_every_answer_has_the_strict_headers_and_no_cookie(client):
    for path in (*(path for path in READS if path != "events"), "nothing", "/"):
        headers = client.request(path).headers
        assert headers["Cache-Control"] == "no-store"
        assert headers["Content-Security-Policy"].startswith("default-src 'none';")
        assert "unsafe" not in headers["Content-Security-Policy"]
        assert "Set-Cookie" not in headers


def test_it_listens_on_loopback_only(client):
    port = f":{urlsplit(client.address).port:04X}"
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    assert [row[1] for row in rows if row[1].endswith(port) and row[3] == "0A"] == [f"0100007F{port}"]


def test_no_file_is_served_or_read_by_its_path(client):
    for path in ("static/../routes.py", "static/..%2Froutes.py", "pictures/a.png", "pictures/1/small"):
        assert client.request(path).status == 404
    client.act("fill-in", 409, fact="marks", text="a.png")
    client.act("describe", 400, picture=0, fact="marks", text="a.png")


def test_nonsense_is_refused_and_changes_nothing(client):
    before = client.checked()
    for name in ("turn", "place", "mark", "light", "fill-in", "toggle-tooth", "fill-mount"):
        client.act(name, 400, picture=0)
    look = before["pictures"][0]["image"]["look"]
    for points in ([], [[2, 0]], [[0.5, 0.5]] * 2, [[float("nan"), 0]]):
        client.act("mark", 409, picture=0, look=look, points=points)
    assert client.request("actions/finish", "{}", Content_Type="text/plain").status == 415
    assert client.checked() == before


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_uploads_are_limited_stay_in_their_folder_and_are_removed_on_a_signal(review, tmp_path, ending):
    (temporary := tmp_path / "temp").mkdir()
    running = review("--output", "out", TMPDIR=str(temporary))
    client, content = Client(running.address), picture().read_bytes()
    too_much = {"Content_Length": str(500_000_001), "Content_Type": "multipart/form-data; boundary=edge"}
    assert client.request("pictures", b"", **too_much).status == 413
    names = ("../../up.png", "C:\\down.png", "NUL.png", "..", "\u00e9" * 300 + ".png")
    assert client.upload(*((name, 10**12, content) for name in names)).status == 200
    kept = [file for file in tmp_path.rglob("*") if file.is_file() and file.name != "a.png"]
    assert len(kept) == len(names)
    (folder,) = {file.parent for file in kept}
    assert folder.parents[1] == temporary
    assert folder.parent.stat().st_mode & 0o077 == 0
    running.process.send_signal(ending)
    assert running.ended() == (130, [])
    assert list(temporary.iterdir()) == []


def test_the_browser_gets_a_ticket_that_works_once_and_the_address_keeps_working(review):
    os.mkfifo("opened")
    browser = Path("my browser").absolute()
    browser.write_text('#!/bin/sh\necho noise\necho "$1" > opened\n')
    browser.chmod(0o700)
    running = review(picture(), flags(), "--output", "out", BROWSER=f"no-such-browser:{browser}")
    client, ticket = Client(running.address), Path("opened").read_text().strip()
    assert client.path[1:-1] not in ticket
    assert client.request(urlsplit(ticket).path + "/state").status == 403
    assert client.request(urlsplit(ticket).path).headers["Location"] == running.address
    assert client.request(urlsplit(ticket).path).status == 403
    assert [client.request("").status for _ in range(2)] == [200, 200]
    client.act("finish")
    assert running.ended() == (2, [])


def test_another_user_cannot_redeem_the_ticket(monkeypatch):
    statuses, user = [], os.getuid()

    def try_ticket(gate):
        client = Client(gate.address)
        for owner in (user + 1, user):
            monkeypatch.setattr(os, "getuid", lambda owner=owner: owner)
            statuses.append(client.request(urlsplit(gate.ticket_address).path).status)
        client.act("finish")

    settings = Settings(Config(), Folder(Path("out")))
    with pytest.raises(DeclinedError):
        run_review(Desk(Selection([], Source("--", {})), settings), FrontEnd(print), try_ticket)
    assert statuses == [403, 303]


def test_without_json_the_address_is_a_line_of_stdout(monkeypatch):
    monkeypatch.setenv("BROWSER", "no-such-browser")
    with subprocess.Popen(
        [*COMMAND, "demo", "--review", "--output", "demo"], stdout=subprocess.PIPE
    ) as process:
        try:
            address = next(line for line in process.stdout if line.startswith(b"http")).decode().strip()
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
                assert b"<title>Review pictures" in page.read()
            assert Client(address).send()["phase"] == "done"
            Client(address).act("finish")
            assert process.wait() == 0
        finally:
            process.terminate()
    assert len(list(Path("demo/received").rglob("*.dcm"))) == 22


def test_other_commands_do_not_load_the_web_library():
    script = "import sys; from progeny_publish.cli.main import run; run(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, str(picture()), *flags(), "--dry-run"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "pydicom" in loaded
    assert "werkzeug" not in loaded
