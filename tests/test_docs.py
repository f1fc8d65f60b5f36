"""The manual is true: its commands run, and its examples, links and messages are real."""

import ast
import json
import os
import pty
import re
import shlex
import subprocess
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import click
import pytest
from PIL import Image

import progeny_publish
from progeny_publish import load_config
from progeny_publish.cli.main import program
from progeny_publish.inputs.pacs_xml import VOCABULARY
from progeny_publish.model.dental.anatomy import FMX_ORDER
from progeny_publish.model.facts import FACTS
from progeny_publish.model.kinds import Kind
from progeny_publish.pictures.formats import FORMATS

from support import servers
from support.pictures import full_mouth, noise, picture
from support.programs import COMMAND
from support.settings import server, write_config
from support.worklists import write_worklist

PROJECT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (PROJECT / "README.md", *(PROJECT / "docs").glob("*.md"))}
# These ask questions, and test_terminal.py answers them.
INTERACTIVE = ("progeny-publish init", "progeny-publish image.png")
QUESTION = re.compile(r"((?:Patient ID|Name \(|Birth date|Teeth shown|A PACS has no undo).*?: )(\S.*)")
COMMANDS = {name: program.get_command(None, name) for name in program.list_commands(None)}


def text(page):
    return PAGES[page].read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


def section(page, heading):
    return text(page).split(f"\n## {heading}\n")[1].split("\n## ")[0]


@pytest.fixture
def clinic(tmp_path):
    """The files that the manual speaks of, and an Orthanc that offers every service."""
    names = [
        "bitewing.png",
        "panoramic.png",
        "skull.png",
        "smile.jpg",
        "old-scan.tif",
        "scans/0001.png",
        "scans/0002.png",
    ]
    for seed, name in enumerate(names, 20):
        picture(name, seed)
    full_mouth("fmx-folder", [view.name for view in FMX_ORDER])
    Image.fromarray(noise(500, 1000)).save("image.png")
    Path("inbox").mkdir()
    Path("archive.csv").write_text(*blocks("scripting.md", "csv"))
    sidecar, marks = blocks("files.md", "json")
    Path("scans/0001.json").write_text(sidecar)
    Path("marks.json").write_text(marks)
    port, worklist = servers.free_port(), write_worklist(tmp_path / "worklist")
    us = {"us": ["PROGENYIMAGING", "127.0.0.1", port]}
    with servers.orthanc(tmp_path / "orthanc", worklist, DicomAet="ARCHIVE", DicomModalities=us) as orthanc:
        write_config(
            server(orthanc.port),
            server(orthanc.port, element="Worklist"),
            f'<Station Port="{port}"/>',
            '<Sensor PixelSpacing="0.019"/>',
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


def replay(transcript):
    """What a terminal shows when the transcript's command and answers are typed."""
    command, *lines = transcript.splitlines()
    ours, theirs = pty.openpty()
    arguments = [*COMMAND, *shlex.split(command.removeprefix("> "))[1:]]
    with subprocess.Popen(arguments, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        try:
            for question in filter(None, map(QUESTION.fullmatch, lines)):
                while not shown.endswith(question[1].encode()):
                    shown += os.read(ours, 4096)
                os.write(ours, f"{question[2]}\n".encode())
            # Linux reports the end of a terminal's output as an error.
            with suppress(OSError):
                while more := os.read(ours, 4096):
                    shown += more
        finally:
            os.close(ours)
    assert process.returncode == 0, shown
    return re.sub(r"\x1b\[\d*m", "", shown.decode())


@pytest.mark.parametrize(
    "transcript",
    [block for page in PAGES for block in blocks(page, "console")],
    ids=lambda block: block.splitlines()[0],
)
def test_a_transcript_is_what_the_terminal_shows(clinic, transcript):
    write_config(server(clinic.port), '<Station ToothNotation="fdi"/>', '<Sensor PixelSpacing="0.019"/>')
    taken = datetime.fromisoformat(re.search(r"Taken: +(\S+)", transcript)[1]).timestamp()
    for file in Path().rglob("*.png"):
        os.utime(file, (taken, taken))
    transcript = transcript.replace("11112", str(clinic.port))
    # The progress bar is drawn and wiped with carriage returns, so only what follows the last one stays.
    shown = "".join(line.split("\r")[-1].rstrip() + "\n" for line in replay(transcript).split("\r\n"))
    parts = re.split(r"^ *\.\.\.\n", transcript.split("\n", 1)[1], flags=re.MULTILINE)
    assert re.fullmatch(".*".join(map(re.escape, parts)), shown.strip() + "\n", re.DOTALL), shown


def test_the_json_example_has_the_real_keys(cli, clinic):
    (example,) = blocks("scripting.md", "json")
    done = cli("image.png", "--patient-id", "1001", "--tooth", "46", "--pixel-spacing", "0.019", "--json")
    assert list(json.loads(example)) == list(done.line)


def test_the_python_example(clinic, capsys):
    exec(*blocks("scripting.md", "python"), {})
    assert capsys.readouterr().out.startswith("True stored")


def test_the_xml_examples_load_and_every_setting_is_explained():
    for example in blocks("pacs-xml.md", "xml"):
        Path("PACS.xml").write_text(example)
        assert load_config().warnings == ()
    settings = {setting for names in VOCABULARY.values() for setting in names} - {"Password"}
    assert [setting for setting in settings if f"`{setting}`" not in text("pacs-xml.md")] == []


def test_every_fact_and_kind_has_a_row():
    assert [name for name in (*FACTS, *Kind) if f"\n| `{name}` |" not in text("facts.md")] == []


def test_every_format_and_exported_name_is_named():
    assert [row.name for row in FORMATS if row.name not in section("files.md", "Picture files")] == []
    names = set(progeny_publish.__all__) - {"__version__"}
    assert [name for name in names if not re.search(rf"`{name}\b", text("scripting.md"))] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_lists_exactly_its_options(name):
    """An option that is a fact has its row in facts.md instead."""
    options = [param for param in COMMANDS[name].params if isinstance(param, click.Option)]
    real = {flag for option in options if not getattr(option, "is_fact", False) for flag in option.opts}
    first_cells = re.findall(r"^\| (`.*?) \|", section("commands.md", name), re.MULTILINE)
    assert set(re.findall(r"`(-[\w-]+)", " ".join(first_cells))) == real


def test_the_contributors_page_names_real_files():
    paths = set(re.findall(r"`([\w.]+/[\w./-]*)`", text("contributing.md")))
    assert len(paths) > 20
    homes = (PROJECT, PROJECT / "src" / "progeny_publish")
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES if f"(docs/{page})" not in text("README.md")] == ["README.md"]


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
