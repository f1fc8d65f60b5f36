"""The installed command, against dcmtk's storescp."""

import csv
import re
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pydicom
import pytest
from PIL import Image

from progeny_publish.pictures.formats import FORMATS, format_of

from support import servers
from support.dicom import VALUES, foreign
from support.documents import pdf
from support.journals import SECRET_ROWS
from support.pictures import FACTS, flags, large_picture, noise, picture, write_pgm, write_png
from support.programs import assert_valid, call
from support.settings import server, write_config
from support.volumes import ct_series
from support.windows import PYTHON, dos

TYPED_FLAGS = subprocess.list2cmdline(flags())


def test_the_demo(windows):
    done = windows.publish("demo")
    assert done.code == 0, done
    received = re.search(r"received are in C:\\(.*)", done.out + done.err)[1]
    files = list((windows.drive / received.replace("\\", "/")).iterdir())
    assert len(files) == done.out.count("stored ") > 18
    assert_valid(*files)


def test_the_main_job_gives_the_same_object_as_on_linux(windows, pacs, cli):
    values = noise(300, 200, 16)
    arguments = [write_png("a.png", values), *flags(patient_name="Żółć^山田"), "--json"]
    done = windows.publish(*arguments, "--to", pacs.to)
    assert done.code == 0, done
    arrived = pacs.dataset(cli(arguments, "--output", "linux").line["sop_instance_uid"])
    assert (arrived.PatientName, arrived.ImageLaterality) == ("Żółć^山田", "R")
    assert np.array_equal(arrived.pixel_array, values)
    assert_valid(*pacs.files)


def test_each_decoder(windows, pacs):
    grey, deep, expected = noise(64, 64), noise(64, 64, 16), {}
    for suffix in ("png", "tif", "jp2"):
        Image.fromarray(deep).save(f"a.{suffix}")
        expected[f"a.{suffix}"] = deep
    Image.fromarray(deep).save("lzw.tif", compression="tiff_lzw")
    write_pgm("a.pgm", deep, 65535)
    for suffix in ("bmp", "gif", "webp"):
        Image.fromarray(grey).save(f"a.{suffix}", lossless=True)
    call("heif-enc", "-L", "-p", "chroma=444", write_png("grey.png", grey), "-o", "a.heic")
    call("avifenc", "--lossless", "grey.png", "a.avif")
    expected |= {"lzw.tif": deep, "a.pgm": deep}
    expected |= {f"a.{suffix}": grey for suffix in ("bmp", "gif", "webp", "heic", "avif")}
    Image.fromarray(grey).save("a.jpg")
    call("convert", "a.jpg", "jpeg.pgm")
    expected["a.jpg"] = np.asarray(Image.open("jpeg.pgm"))
    coders = {
        "lossless": ("dcmcjpeg", "+e1"),
        "12-bit": ("dcmcjpeg", "+ee"),
        "jpeg-ls": ("dcmcjpls",),
        "jpeg-2000": ("gdcmconv", "--j2k"),
        "rle": ("dcmcrle",),
    }
    for number, (name, coder) in enumerate(coders.items()):
        call(*coder, foreign(PatientID="T1", SOPInstanceUID=f"1.2.3.4.{number}"), f"{name}.dcm")
        expected[f"{name}.dcm"] = VALUES
    call("dcmdjpeg", "12-bit.dcm", "decoded.dcm")
    expected["12-bit.dcm"] = pydicom.dcmread("decoded.dcm").pixel_array
    assert {format_of(Path(file).read_bytes()) for file in expected} == set(FORMATS)

    # Equal pictures with equal facts would be one object, so each gets a time of its own.
    rows = [f"{file},2015-04-03 10:{minute:02}\n" for minute, file in enumerate(expected)]
    Path("all.csv").write_text("file,taken\n" + "".join(rows))
    done = windows.publish("--manifest", "all.csv", *flags(taken=None), "--to", pacs.to, "--json")
    assert (done.code, len(done.lines)) == (0, len(expected)), done
    for line in done.lines:
        assert np.array_equal(pacs.dataset(line["sop_instance_uid"]).pixel_array, expected[line["file"]]), (
            line
        )


def test_an_archive_is_moved_and_accounted_for(windows, pacs):
    ct_series("export/1/ct", PatientID="1"), picture("export/1/Łódź.png"), pdf("export/1/letter.pdf")
    Path("export/1/notes.txt").write_text("not a picture")
    Path("patients.csv").write_text("ID,New ID,Last name,First name\n1,N1,Phantom,Demo\n")
    move = ["export", "--pattern", "{patient-id}/**", "--patients", "patients.csv", "--everything"]
    done = windows.publish(*move, "--to", pacs.to, "--report", "report.csv")
    assert done.code == 0, done
    assert [pydicom.dcmread(file).PatientID for file in pacs.files] == ["N1"] * 5
    rows = csv.DictReader(Path("report.csv").read_text("utf-8-sig").splitlines())
    assert sorted(row["status"] for row in rows) == ["left", *["stored"] * 5]


def test_paths_of_every_form(windows, pacs):
    share = windows.wine.prefix / "dosdevices" / "unc" / "server" / "x-rays"
    picture(share / "patient 1" / "unc.png", 1)
    deep = Path(*["a folder with a long name" * 2] * 6)
    odd = picture("50% R&D ^1 (Łódź) [é].png", 2)
    picture("wild/card.PNG", 3), picture("slash/end.png", 4)
    paths = [r"\\server\x-rays\patient 1", dos(picture(deep / "long.png", 5)), odd, r"wild\*.png", "slash\\"]
    paths += ["\\\\?\\" + dos(picture(deep / "prefixed.png", 6)), r"WILD\CARD.png"]
    assert len(paths[1]) > 260
    done = windows.publish(*paths, *flags(), "--to", pacs.to, "--json")
    names = {line["file"].rpartition("\\")[2] for line in done.lines}
    assert names == {"unc.png", "long.png", odd.name, "card.PNG", "end.png", "prefixed.png"}, done
    assert (done.code, len(done.lines), len(pacs.files)) == (0, 6, 6)


@pytest.mark.parametrize(("option", "made"), [("--output", "*.dcm"), ("--media", "DICOMDIR")])
def test_writing_to_a_share(windows, option, made):
    share = windows.wine.prefix / "dosdevices" / "unc" / "server" / "out"
    share.mkdir(parents=True, exist_ok=True)
    assert windows.publish(picture(), *flags(), option, rf"\\server\out\{option[2:]}").code == 0
    assert len(list((share / option[2:]).glob(made))) == 1


@pytest.mark.parametrize("words", ["CON", "--preview aux.png", r"--output NUL\x", "--media com1.zip"])
def test_a_reserved_name_is_refused(windows, words):
    done = windows.publish(picture(), *flags(), *words.split())
    assert (done.code, "for a device" in done.err) == (2, True), done


def test_a_backslash_before_a_closing_quote_is_explained(windows):
    picture("my scans/a.png")
    done = windows.cmd('progeny-publish --dry-run "my scans\\"')
    assert (done.code, "backslash before a closing quote" in done.err) == (2, True), done


def test_a_scheduled_task_is_asked_nothing(windows, pacs):
    done = windows.cmd(f"progeny-publish {picture()} {TYPED_FLAGS} --to {pacs.to} <NUL 2>NUL")
    assert (done.code, len(pacs.files)) == (0, 1), done


def test_a_log_holds_any_name_in_whole_lines(windows, pacs):
    picture("in/Łódź.png", 1), picture("in/山田.png", 2)
    Path("in/Žižkov.png").touch()
    command = f"progeny-publish in {TYPED_FLAGS} --to {pacs.to}"
    apart = windows.cmd(command)
    assert f"stored   in\\山田.png in {pacs.to}" in apart.out.splitlines()
    assert "failed   in\\Žižkov.png" in apart.err
    windows.journal.unlink()
    windows.cmd(f"{command} >log.txt 2>&1")
    logged = Path("log.txt").read_text("utf-8")
    assert sorted(logged.splitlines()) == sorted((apart.out + apart.err).splitlines())
    assert "\x1b" not in logged


def test_the_resume_hint_can_be_pasted(windows, tmp_path):
    picture("R&D scans/1.png", 1), picture("R&D scans/2.png", 2)
    port, description = servers.free_port(), 'The "new" R&D ^ room'
    facts = flags(patient_id=None, study_description=description)
    for number in (1, 2):
        Path(f"R&D scans/{number}.json").write_text('{"patient-id": "T1"}')
    failed = windows.publish("R&D scans\\", *facts, "--to", f"ARCHIVE@127.0.0.1:{port}")
    assert (failed.code, "refused the connection" in failed.err) == (1, True), failed
    hint = re.search("To finish the job, run (.*)", failed.err)[1]
    with servers.storescp(tmp_path / "received") as pacs:
        assert windows.cmd(hint.replace(str(port), str(pacs.port))).code == 0, hint
    assert [pydicom.dcmread(file).StudyDescription for file in pacs.files] == [description] * 2


def test_winsocks_codes_get_windows_own_words(windows):
    """Loopback can only refuse, so the system's answer is replaced by that of a host out of reach."""
    script = (
        "import socket; from progeny_publish.cli.main import main; "
        "socket.socket.getsockopt = lambda *question: 10065; main()"
    )
    done = windows.run(PYTHON, "-c", script, "check", "--to", f"A@127.0.0.1:{servers.free_port()}")
    assert done.code == 1, done
    words = windows.run(PYTHON, "-c", "import ctypes; print(ctypes.FormatError(10065))").out.strip()
    assert f"({words}): check the address" in done.out, done


def test_a_picture_that_another_program_holds_open(windows, pacs):
    arguments = [picture("a.png", 1), picture("b.png", 2), *flags(), "--to", pacs.to]
    with windows.holding_open("a.png"):
        done = windows.publish(*arguments)
    assert (done.code, len(pacs.files)) == (1, 1), done
    assert re.search(r"failed +a\.png: cannot open the file: .*another program", done.err), done


def test_a_file_that_another_program_holds_open_is_not_replaced(windows):
    arguments = [picture(), *flags(), "--output", "out"]
    assert windows.publish(*arguments).code == 0
    (file,) = Path("out").iterdir()
    with windows.holding_open(file):
        done = windows.publish(*arguments)
    assert (done.code, "another program has it open" in done.err) == (1, True), done
    assert list(Path("out").iterdir()) == [file]


def test_the_journal_resumes_and_guards(windows, pacs):
    arguments = [picture(), "--to", pacs.to, "--json"]
    assert windows.publish(*arguments, *flags(patient_name="Żółć^Zoë")).code == 0
    assert windows.journal.exists()
    resumed = windows.publish(*arguments, *flags(patient_name="Żółć^Zoë"), "--resume")
    assert [line["status"] for line in resumed.lines] == ["skipped"]
    wrong = windows.publish(*arguments, *flags(patient_id="T2"))
    assert (wrong.code, "for another patient" in wrong.err, len(pacs.files)) == (1, True, 1)
    table = windows.publish("history", "--csv")
    assert ("Żółć" in table.out, "\r" in table.out) == (True, False), table


def test_the_hot_folder_waits_for_a_writer_and_stops_at_ctrl_c(windows, pacs):
    picture("inbox/held.png", 1, **FACTS), picture("inbox/free.png", 2, **FACTS)
    watch = ["watch", "inbox", "--to", pacs.to, "--settle", 0.2]
    with ExitStack() as writer:
        writer.enter_context(windows.holding_open("inbox/held.png"))
        with windows.console("progeny-publish", *watch) as console:
            console.await_words(r"stored   inbox\free.png")
            assert (len(pacs.files), Path("inbox/held.png").exists()) == (1, True)
            writer.close()
            console.await_words(r"stored   inbox\held.png")
            picture("inbox/last.png", 4, **FACTS)
            console.await_words(r"stored   inbox\last.png")
            console.press_ctrl_c()
            console.await_words("Stopped.")
            assert console.process.wait() == 0
    assert {file.name for file in Path("inbox/sent").rglob("*.png")} == {"free.png", "held.png", "last.png"}
    assert len(pacs.files) == 3


def test_a_hot_folder_has_one_watcher_and_a_killed_one_leaves_no_lock(windows, pacs):
    picture("inbox/Łódź.png", **FACTS)
    # The launcher's child would hold the lock for a moment after the launcher has been killed.
    watch = [PYTHON, "-m", "progeny_publish", "watch", "inbox", "--to", pacs.to, "--settle", 0.2]
    check = ["check", "--to", pacs.to, "--hot-folder", "inbox", "--json"]
    with windows.started(*watch, "--log", "watch.log") as first:
        assert b"stored" in first.stdout.readline()
        with windows.started(*watch) as second:
            assert b"another watcher is already watching" in second.stderr.readline()
            assert second.wait() == 2
        assert windows.publish(*check).code == 0
    assert re.search(r"\d\d:\d\d:\d\d stored   inbox.Łódź.png", Path("watch.log").read_text("utf-8"))
    assert windows.publish(*check).lines[-1]["watched"] is False
    with windows.console(*watch) as console:
        console.await_words("Watching")
        console.press_ctrl_c()
        assert console.process.wait() == 0
    assert [file.name for file in Path("inbox").iterdir()] == ["sent"]


def test_ctrl_c_ends_a_run_whose_pacs_is_silent(windows):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        to = f"A@127.0.0.1:{silent.getsockname()[1]}"
        arguments = [picture(), *flags(), "--to", to, "--no-input", "--timeout", 3000]
        with windows.console("progeny-publish", *arguments) as console, silent.accept()[0]:
            console.press_ctrl_c()
            console.await_words("interrupted")
            assert console.process.wait() == 130


def test_a_console_asks_and_takes_any_name(windows, pacs):
    with windows.console("progeny-publish", picture(), *flags(patient_id=None), "--to", pacs.to) as console:
        console.answer("Patient ID", "007")
        console.answer("Name", "Żółć, Zoë")
        console.answer("Birth date", "")
        console.answer("no undo", "y")
        console.await_words("stored")
        assert console.process.wait() == 0
    assert pydicom.dcmread(*pacs.files).PatientName == "Żółć^Zoë"


def test_a_console_is_told_to_understand_colours(windows):
    script = (
        "import ctypes, msvcrt; from progeny_publish.cli.terminal import say; "
        "handle, mode = ctypes.c_void_p(msvcrt.get_osfhandle(2)), ctypes.c_ulong(); "
        "ctypes.windll.kernel32.SetConsoleMode(handle, 3); say('red', 'red'); "
        "ctypes.windll.kernel32.GetConsoleMode(handle, ctypes.byref(mode)); print(f'mode={mode.value}.')"
    )
    with windows.console(PYTHON, "-c", script) as console:
        console.await_words("mode=7.")  # Microsoft gives 4 for ENABLE_VIRTUAL_TERMINAL_PROCESSING.
        assert console.process.wait() == 0


def test_tls_with_more_than_a_socket_holds(windows, certificates, tmp_path):
    theirs = [
        "+tls",
        certificates / "server.key",
        certificates / "server.pem",
        "+cf",
        certificates / "ca.pem",
    ]
    files = {"CA": "ca.pem", "Certificate": "client.pem", "Key": "client.key"}
    ours = " ".join(f'{name}="{dos(certificates / file)}"' for name, file in files.items())
    with servers.storescp(tmp_path / "received", *theirs) as pacs:
        write_config(server(pacs.port, f'TLS="true" {ours}'))
        done = windows.publish(large_picture(), *flags())
    assert (done.code, len(pacs.files)) == (0, 1), done


def test_nothing_pruned_stays_in_the_journals_folder(windows, pacs):
    assert windows.publish(picture(), *flags(patient_id="KEPT"), "--to", pacs.to).code == 0
    writer = "import sqlite3, sys; sqlite3.connect(sys.argv[1]).executescript(open('rows.sql').read())"
    Path("rows.sql").write_text(SECRET_ROWS)
    assert windows.run(PYTHON, "-c", writer, dos(windows.journal)).code == 0

    def folder_content():
        return b"".join(file.read_bytes() for file in windows.journal.parent.iterdir())

    assert b"SECRET" in folder_content()
    assert "Deleted 500 attempts" in windows.publish("history", "--prune-before", "2021-01-01").out
    assert (b"SECRET" in folder_content(), b"KEPT" in folder_content()) == (False, True)
