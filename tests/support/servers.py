"""Real servers, each on a free port."""

import itertools
import json
import os
import socket
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import pydicom

from support.programs import program

# Each test process has its own range, below the one from which the system hands out ports. So nothing takes
# a port between our finding it free and a server's binding it.
_FIRST_PORT = 10000 + 300 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 64)
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 300))


REJECTION_SCRIPT = Path(__file__).parents[2] / "config/orthanc-rejection-notes.lua"


def free_port():
    for port in itertools.islice(_PORTS, 300):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


@contextmanager
def running(command, port, probe=None):
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        _await(process, probe or (lambda: socket.create_connection(("127.0.0.1", port)).close()))
        yield process
    finally:
        process.kill()
        process.wait()


def _await(process, probe):
    for _ in range(3000):
        with suppress(OSError):
            return probe()
        with suppress(subprocess.TimeoutExpired):
            raise AssertionError(f"{process.args} ended with {process.wait(0.01)}")
    raise AssertionError(f"{process.args} never listened")


class Storescp:
    def __init__(self, folder, port):
        self.folder, self.port, self.to = folder, port, f"ARCHIVE@127.0.0.1:{port}"

    @property
    def files(self):
        return sorted(self.folder.iterdir())

    def file(self, uid):
        (file,) = self.folder.glob(f"*.{uid}")
        return file

    def dataset(self, uid):
        return pydicom.dcmread(self.file(uid))


@contextmanager
def storescp(folder, *flags):
    port = free_port()
    folder.mkdir()
    with running([program("storescp"), "-od", folder, *flags, port], port):
        yield Storescp(folder, port)


class Orthanc:
    def __init__(self, port, http_port):
        self.port, self._http_port, self.to = port, http_port, f"ORTHANC@127.0.0.1:{port}"

    def ask(self, path, method="GET"):
        return json.loads(self.bytes_of(path, method))

    def bytes_of(self, path, method="GET"):
        request = urllib.request.Request(f"http://127.0.0.1:{self._http_port}{path}", method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return answer.read()

    def tags(self):
        return [self.ask(f"/instances/{instance}/simplified-tags") for instance in self.ask("/instances")]


@contextmanager
def orthanc(folder, worklists=None, **settings):
    port, http_port = free_port(), free_port()
    folder.mkdir()
    config = {
        "DicomAet": "ORTHANC",
        "DicomPort": port,
        "HttpPort": http_port,
        "RemoteAccessAllowed": False,
        "DicomCheckCalledAet": True,
        "SyncStorageArea": False,
        "StorageDirectory": str(folder),
        "IndexDirectory": str(folder),
        **settings,
    }
    if worklists:
        config["Plugins"] = ["/usr/share/orthanc/plugins/libModalityWorklists.so"]
        config["Worklists"] = {"Enable": True, "Database": str(worklists)}
    (folder / "orthanc.json").write_text(json.dumps(config))
    server = Orthanc(port, http_port)
    # Its web server starts last. Asking that spares the DICOM port a call that says nothing.
    with running([program("Orthanc"), folder / "orthanc.json"], port, lambda: server.ask("/system")):
        yield server


def queryable_orthanc(folder, **settings):
    """Orthanc answers queries only from the titles that it lists. Nothing here makes it call back."""
    return orthanc(folder, DicomModalities={"us": ["PROGENYIMAGING", "127.0.0.1", free_port()]}, **settings)


def honouring_orthanc(folder, script=REJECTION_SCRIPT):
    """Orthanc with the script that makes it honour rejection notes."""
    return queryable_orthanc(folder, LuaScripts=[str(script)])


class Dcmqrscp:
    def __init__(self, folder, port):
        self.folder, self.port, self.to = folder, port, f"ARCHIVE@127.0.0.1:{port}"


@contextmanager
def dcmqrscp(folder, *flags):
    port = free_port()
    folder.mkdir()
    (folder / "dcmqrscp.cfg").write_text(
        f"NetworkTCPPort = {port}\nMaxPDUSize = 16384\nMaxAssociations = 16\n"
        "HostTable BEGIN\nHostTable END\nVendorTable BEGIN\nVendorTable END\n"
        f"AETable BEGIN\nARCHIVE {folder} RW (500, 1024mb) ANY\nAETable END\n"
    )
    with running([program("dcmqrscp"), "-c", folder / "dcmqrscp.cfg", *flags], port):
        yield Dcmqrscp(folder, port)
