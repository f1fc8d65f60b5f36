"""The manual is true: its commands run, and its examples, links and messages are real."""

import ast
import re
import shlex
import subprocess
from pathlib import Path

import pytest
from PIL import Image

from progeny_publish import load_config
from progeny_publish.inputs.pacs_xml import VOCABULARY

from support import servers
from support.pictures import noise, picture
from support.programs import COMMAND
from support.settings import server, write_config
from support.worklists import write_worklist

PROJECT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (PROJECT / "README.md", *(PROJECT / "docs").glob("*.md"))}
# These ask questions, and test_terminal.py answers them.
INTERACTIVE = ("progeny-publish init", "progeny-publish image.png")


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.fixture
def clinic(tmp_path):
    """The files that the manual speaks of, and an Orthanc that offers every service."""
    names = ["bitewing.png", "smile.jpg", "old-scan.tif", "scans/0001.png", "scans/0002.png"]
    for seed, name in enumerate([*names, *(f"fmx-folder/{n}.png" for n in range(18))]):
        picture(name, seed)
    Image.fromarray(noise(500, 1000)).save("image.png")
    Path("inbox").mkdir()
    Path("archive.csv").write_text(*blocks("batch.md", "csv"))
    sidecar, marks = blocks("publishing.md", "json")
    Path("scans/0001.json").write_text(sidecar)
    Path("marks.json").write_text(marks)
    port, worklist = servers.free_port(), write_worklist(tmp_path / "worklist")
    us = {"us": ["PROGENYIMAGING", "127.0.0.1", port]}
    with servers.orthanc(tmp_path / "orthanc", worklist, DicomAet="ARCHIVE", DicomModalities=us) as orthanc:
        write_config(
            server(orthanc.port), server(orthanc.port, element="Worklist"), f'<Station Port="{port}"/>'
        )
        yield orthanc


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh\nprogeny" in text(page)])
def test_every_command_runs_as_written(cli, clinic, page):
    for line in (
        line for block in blocks(page, "sh") for line in block.splitlines() if line not in INTERACTIVE
    ):
        arguments = shlex.split(line.replace("11112", str(clinic.port)))[1:]
        if arguments[0] in ("watch", "receive"):
            with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
                assert "stop with Ctrl-C" in process.stderr.readline()
                process.terminate()
            assert process.returncode == 0
        else:
            done = cli(arguments)
            assert done.code == 0, (line, done.err)


def test_the_python_example(clinic, capsys):
    exec(*blocks("batch.md", "python"), {})
    assert capsys.readouterr().out.startswith("True stored")


def test_the_xml_examples_load_and_every_setting_is_explained():
    for example in blocks("configuration.md", "xml"):
        Path("PACS.xml").write_text(example)
        assert load_config().warnings == ()
    settings = {setting for names in VOCABULARY.values() for setting in names} - {"Password"}
    assert [setting for setting in settings if f"`{setting}`" not in text("configuration.md")] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_troubleshooting_quotes_real_messages():
    trees = (ast.parse(file.read_text("utf-8")) for file in (PROJECT / "src").rglob("*.py"))
    said = "\n".join(
        str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)
    )
    quoted = re.findall(r"^\| `([^`]+)` \|", text("troubleshooting.md"), re.MULTILINE)
    assert len(quoted) > 20
    assert [words for words in quoted if words not in said] == []
