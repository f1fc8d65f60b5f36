"""A Windows computer under Wine, as its users reach it: by command lines, at a console, and from Explorer."""

import os
import pty
import re
import select
import signal
import socket
import subprocess
import termios
import tty
from contextlib import contextmanager, suppress
from pathlib import Path

from installer import PROJECT
from progeny_publish.model.version import VERSION

from support.programs import Result

MSI = PROJECT / "dist" / f"progeny-publish-{VERSION}.msi"
_SILENCE_SECONDS = 300
HOME = r"C:\Program Files\progeny-publish"
PYTHON = rf"{HOME}\python\python.exe"
# Wine would quote each argument by itself, so a whole line goes to CreateProcess through Windows' Python.
_RUN_LINE = "import os, subprocess, sys; sys.exit(subprocess.call(os.environ['LINE']))"
_BROWSER = "import socket, sys; socket.create_connection(('127.0.0.1', {})).sendall(sys.argv[1].encode())"


def dos(path):
    """A Linux path as Windows programs see it."""
    return "Z:" + str(Path(path).absolute()).replace("/", "\\")


class Windows:
    def __init__(self, wine):
        self.wine, self.drive = wine, wine.prefix / "drive_c"
        self.folder = self.drive / "Program Files" / "progeny-publish"
        self.command_file = self.folder / "progeny-publish.exe"
        (profile,) = (user for user in (self.drive / "users").iterdir() if user.name != "Public")
        self.pacs_xml = profile / "AppData/Roaming/progeny-publish/PACS.xml"
        self.journal = profile / "AppData/Local/progeny-publish/journal.sqlite3"
        self.send_to = profile / "AppData/Roaming/Microsoft/Windows/SendTo/PACS.lnk"

    def msiexec(self, action, msi):
        return self.wine.control("wine", "msiexec", action, dos(msi), "/qn")

    def registry(self, key, *options):
        return self.run("reg", "query", key, *options).out

    @contextmanager
    def started(self, *command, environment=(), **streams):
        """A running program. It is killed if it outlasts the block."""
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
        variables = self.wine.environment | dict(environment)
        with subprocess.Popen(["wine", *map(str, command)], env=variables, **streams) as process:
            try:
                yield process
            finally:
                process.kill()

    def started_line(self, line, environment=()):
        return self.started(PYTHON, "-c", _RUN_LINE, environment={"LINE": line, **dict(environment)})

    def run(self, *command, **settings):
        with self.started(*command, **settings) as process:
            return finished(process)

    def publish(self, *arguments, **settings):
        """Run the installed command, which must be on the path."""
        return self.run("progeny-publish", *arguments, **settings)

    def open_shortcut(self, link, *files, environment):
        """Hand a shortcut to Windows' shell, as Explorer does. This does not wait for its program."""
        on_drive_c = "C:\\" + str(link.relative_to(self.drive)).replace("/", "\\")
        nowhere = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        assert (
            self.run("start", "/b", on_drive_c, *map(dos, files), environment=environment, **nowhere).code
            == 0
        )

    def cmd(self, line):
        """Run a line as if it were typed at the command prompt."""
        with self.started_line(f'cmd /s /c "{line}"') as process:
            return finished(process)

    @contextmanager
    def holding_open(self, file):
        """Another program has the file open, and shares it with nobody."""
        script = (
            "import _winapi, sys; _winapi.CreateFile(sys.argv[1], _winapi.GENERIC_READ, 0, 0, 3, 0, 0); "
            "print('open', flush=True); sys.stdin.read()"
        )
        with self.started(PYTHON, "-c", script, file) as process:
            assert process.stdout.readline().strip() == b"open"
            yield
            finished(process)

    @contextmanager
    def console(self, *command, environment=()):
        """The program in a console. Wine makes one out of a Linux terminal."""
        ours, theirs = pty.openpty()
        tty.setraw(theirs)  # Wine does this only when it first reads, which may be after the first answer.
        termios.tcsetwinsize(ours, (200, 500))
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
        with (
            os.fdopen(ours, "r+b", 0) as terminal,
            self.started(*command, environment=environment, start_new_session=True, **streams) as process,
        ):
            os.close(theirs)
            yield Console(terminal, process)


def finished(process):
    """Wait for the program's end. What it prints must be UTF-8."""
    streams = process.communicate()
    return Result(process.returncode, *((data or b"").decode().replace("\r\n", "\n") for data in streams))


class Console:
    def __init__(self, terminal, process):
        self._terminal, self.process = terminal, process
        self._received, self._seen = b"", 0

    @property
    def screen(self):
        """What was shown. Wine moves the cursor in place of writing a space."""
        text = re.sub(r"\x1b\[\d*C", " ", self._received.decode(errors="replace"))
        return re.sub(r"\x1b\[[?\d;]*[A-Za-z]", "", text)

    def await_words(self, words):
        while words not in self.screen[self._seen :]:
            more = b""
            if select.select([self._terminal], [], [], _SILENCE_SECONDS)[0]:
                with suppress(OSError):  # Linux reports the end of a terminal's output as an error.
                    more = self._terminal.read(4096)
            assert more, f"{words!r} never came:\n{self.screen}"
            self._received += more
        self._seen = self.screen.index(words, self._seen) + len(words)

    def answer(self, question, answer):
        self.await_words(question)
        self._terminal.write(f"{answer}\r".encode())

    def press_enter(self):
        self._terminal.write(b"\r")

    def press_ctrl_c(self):
        """Do what a terminal does for this key. Wine hands each program Windows' CTRL_C_EVENT."""
        os.killpg(self.process.pid, signal.SIGINT)


class Browser:
    """Stands in for the user's browser, and tells the test which address it was started with."""

    def __init__(self, listener):
        self._listener = listener
        Path("browser.py").write_text(_BROWSER.format(listener.getsockname()[1]))
        self.environment = {"BROWSER": f'"{PYTHON}" "{dos("browser.py")}"'}

    def address(self, program=None):
        """The address, once the browser has been started. A program that ends before that fails the test."""
        while program and not select.select([self._listener], [], [], 0.2)[0]:
            assert program.poll() is None, finished(program)
        with self._listener.accept()[0] as connection:
            return connection.recv(4096).decode()


@contextmanager
def browser():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(_SILENCE_SECONDS)
        yield Browser(listener)
