import os
import shutil
import signal
from contextlib import ExitStack, closing

import pytest

from progeny_publish import build_dataset
from progeny_publish.cli.main import run

from support import servers
from support.certificates import make_certificates
from support.pictures import FACTS
from support.programs import Result


@pytest.fixture(autouse=True, scope="session")
def signals_are_heard():
    """A shell's `&` and `nohup` ignore signals, and the programs that tests start would inherit that."""
    for number in (signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """No test sees this computer's PACS.xml or journal, and none can hang."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for name in [name for name in os.environ if name.startswith("PROGENY_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PROGENY_STATE_DIR", str(tmp_path / "state"))
    monkeypatch.setenv("PROGENY_TRACEBACK", "1")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "user"))
    monkeypatch.setenv("XDG_CONFIG_DIRS", str(tmp_path / "machine"))
    signal.signal(signal.SIGALRM, lambda *frame: pytest.fail("the test hangs"))
    signal.alarm(240)
    yield
    signal.alarm(0)


@pytest.fixture
def cli(capsys):
    def invoke(*arguments):
        words = [word for part in arguments for word in (part if isinstance(part, list) else [part])]
        code = run(list(map(str, words)))
        return Result(code, *capsys.readouterr())

    return invoke


@pytest.fixture
def build():
    """The dataset for a file, with the usual facts unless they are changed."""

    def dataset(file, **changes):
        return build_dataset(
            file, {**FACTS, **{name.replace("_", "-"): value for name, value in changes.items()}}
        )

    return dataset


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def pacs(tmp_path):
    with servers.storescp(tmp_path / "received") as server:
        yield server


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium")
    assert program, "chromium is not installed; run scripts/test"
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program)) as browser,
    ):
        yield browser
