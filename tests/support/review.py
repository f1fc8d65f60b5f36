"""The command with its review page open, and a person or a script in front of it."""

import http.client
import json
import os
import subprocess
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import expect

from support.programs import COMMAND

SCREENS = (853, 480), (1366, 768), (1920, 1080)  # The first is 1280 x 720 at 150% zoom.
_OUT_OF_VIEW = """[...document.querySelectorAll("h1, .fields input, .destination, #status, footer button")]
  .filter((each) => {
    const { left, top, right, bottom } = each.getBoundingClientRect();
    return left < 0 || top < 0 || right > innerWidth || bottom > innerHeight;
  })
  .map((each) => each.outerHTML)"""


class Running:
    """`progeny-publish --review --json`, with no terminal."""

    def __init__(self, arguments, environment):
        self.process = subprocess.Popen(
            [*COMMAND, *map(str, arguments), "--review", "--json"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env={**os.environ, "BROWSER": "no-such-browser", **environment},
        )
        said = []
        while not (line := self.process.stderr.readline()).startswith("http://127.0.0.1:"):
            assert line, said
            said.append(line)
        self.address = line.strip()

    def close(self):
        self.process.terminate()
        self.process.communicate()

    def ended(self):
        """The exit code and the lines of JSON."""
        out, self.said = self.process.communicate()
        return self.process.returncode, [json.loads(line) for line in out.splitlines()]


class Client:
    """A plain HTTP client, which sends exactly the headers that it is given."""

    def __init__(self, address):
        self.address, self.host, self.path = address, *urlsplit(address)[1:3]

    def request(self, path, body=None, **headers):
        with closing(http.client.HTTPConnection(self.host)) as connection:
            path = path if path.startswith("/") else self.path + path
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request("GET" if body is None else "POST", path, body, headers)
            response = connection.getresponse()
            response.body = response.read()
        return response

    def act(self, name, status=200, **content):
        response = self.request(f"actions/{name}", json.dumps(content), Content_Type="application/json")
        assert response.status == status, response.body
        return json.loads(response.body)

    def upload(self, *files):
        """Each file is its name, its time in milliseconds and its bytes."""
        described = json.dumps([{"name": name, "modified": modified} for name, modified, _ in files]).encode()
        parts = [b'name="files"\r\n\r\n' + described]
        parts += [b'name="content"; filename="file"\r\n\r\n' + content for _, _, content in files]
        body = b"".join(b"--edge\r\nContent-Disposition: form-data; " + part + b"\r\n" for part in parts)
        return self.request("pictures", body + b"--edge--", Content_Type="multipart/form-data; boundary=edge")

    def state_when(self, holds):
        with closing(http.client.HTTPConnection(self.host)) as connection:
            connection.request("GET", f"{self.path}events")
            with connection.getresponse() as events:
                for line in events:
                    if line.startswith(b"data:") and holds(state := json.loads(line[5:])):
                        return state
        raise AssertionError("the command has ended")

    def checked(self):
        return self.state_when(lambda state: not state["isChecking"] and state["phase"] != "sending")

    def send(self):
        state = self.checked()
        assert state["canSend"], state
        self.act("send", revision=state["revision"])
        return self.state_when(lambda state: state["phase"] != "sending")


class Person:
    """Finds things on the page by their roles and names, as a screen reader does."""

    def __init__(self, page):
        self.page = page
        self.send_button = page.get_by_role("button", name="Send").or_(
            page.get_by_role("button", name="Retry")
        )
        self.status = page.get_by_role("contentinfo").get_by_role("status")
        self.messages = page.get_by_role("list", name="Messages about this picture")
        self.heading = page.get_by_role("heading", level=1)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, name):
        return self.page.get_by_role("textbox", name=name, exact=True)

    def slot(self, name):
        return self.page.get_by_role("group", name=name, exact=True)

    def press(self, *names):
        for name in names:
            self.button(name).click()

    def large_picture(self):
        """The picture's box on the screen, once it shows the last change."""
        expect(self.page.locator("body")).to_have_attribute("data-busy", "false")
        expect(self.page.locator("#frame")).to_have_attribute("aria-busy", "false")
        return self.page.locator("#large").bounding_box()

    def point_at(self, across, down):
        box = self.large_picture()
        self.page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])

    def drop(self, *files, on=None):
        """Drag files from the desktop onto a part of the page, or else onto the heading."""
        box = (on or self.heading).bounding_box()
        at = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        data = {"items": [], "files": [str(Path(file).absolute()) for file in files], "dragOperationsMask": 1}
        devtools = self.page.context.new_cdp_session(self.page)
        for step in ("dragEnter", "dragOver"):
            devtools.send("Input.dispatchDragEvent", {"type": step, **at, "data": data})
        self.look("dropping")
        devtools.send("Input.dispatchDragEvent", {"type": "drop", **at, "data": data})

    def card_in(self, slot):
        return self.slot(slot).locator(".card")

    def send_and_finish(self):
        self.send_button.click()
        expect(self.status).to_contain_text("You can close this page")
        self.press("Finish")

    def look(self, state):
        """The patient and the footer must be in view on any screen. REVIEW_SCREENSHOTS names a folder."""
        usual = self.page.viewport_size
        for width, height in SCREENS:
            self.page.set_viewport_size({"width": width, "height": height})
            assert self.page.evaluate(_OUT_OF_VIEW) == [], (state, width)
            if folder := os.environ.get("REVIEW_SCREENSHOTS"):
                self.page.screenshot(path=Path(folder, f"{state}-{width}.png"))
        self.page.set_viewport_size(usual)
