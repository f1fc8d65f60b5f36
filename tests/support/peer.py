"""A scripted peer on a raw socket, written from PS3.8 and PS3.7 without any DICOM library."""

import select
import socket
import struct
import threading
from contextlib import contextmanager, suppress

ASSOCIATE_RQ, ASSOCIATE_AC, ASSOCIATE_RJ, DATA, RELEASE_RQ, RELEASE_RP, ABORT = range(1, 8)
EXPLICIT, IMPLICIT = "1.2.840.10008.1.2.1", "1.2.840.10008.1.2"


def item(kind, content):
    return struct.pack(">BxH", kind, len(content)) + content


def items(data):
    while data:
        kind, length = struct.unpack_from(">BxH", data)
        yield kind, data[4 : 4 + length]
        data = data[4 + length :]


def element(group, number, value):
    """Implicit VR Little Endian."""
    value = struct.pack("<H", value) if isinstance(value, int) else value + b"\0" * (len(value) % 2)
    return struct.pack("<HHI", group, number, len(value)) + value


def sequence(group, number, *contents):
    """Implicit VR Little Endian, with defined lengths."""
    return element(group, number, b"".join(element(0xFFFE, 0xE000, content) for content in contents))


def elements(data):
    while data:
        group, number, length = struct.unpack_from("<HHI", data)
        yield (group, number), data[8 : 8 + length]
        data = data[8 + length :]


class Call:
    """One connection, with a record of every PDU that arrived on it."""

    def __init__(self, connection, peer):
        self.connection, self.peer = connection, peer
        self.pdus, self.contexts, self.user_items = [], {}, {}
        self.command, self.dataset, self.context_id = {}, b"", None

    @property
    def kinds(self):
        return [kind for kind, _ in self.pdus]

    def read(self):
        header = self._exactly(6)
        kind, length = struct.unpack(">BxI", header)
        body = self._exactly(length)
        self.pdus.append((kind, length))
        return kind, body

    def _exactly(self, count):
        data = b""
        while len(data) < count:
            if not (part := self.connection.recv(count - len(data))):
                raise EOFError
            data += part
        return data

    def send(self, kind, body=bytes(4)):
        self.connection.sendall(struct.pack(">BxI", kind, len(body)) + body)

    def hear_request(self):
        _, self.request = self.read()
        self.called, self.calling = (self.request[start : start + 16].decode().strip() for start in (4, 20))
        for kind, content in items(self.request[68:]):
            if kind == 0x10:
                self.application_context = content.decode()
            elif kind == 0x20:
                self.contexts[content[0]] = [name.decode().rstrip("\0") for _, name in items(content[4:])]
            elif kind == 0x50:
                self.user_items = dict(items(content))

    def accept(self, max_pdu=131072, syntaxes=(EXPLICIT, IMPLICIT), refusal=4):
        self.hear_request()
        results = b"".join(
            item(
                0x21,
                bytes([number, 0, 0 if syntax in syntaxes else refusal, 0]) + item(0x40, syntax.encode()),
            )
            for number, (_, syntax, *_) in self.contexts.items()
        )
        limit = b"" if max_pdu is None else item(0x51, struct.pack(">I", max_pdu))
        user = item(0x50, limit + item(0x52, b"1.2.3"))
        self.send(ASSOCIATE_AC, self.request[:68] + item(0x10, b"1.2.840.10008.3.1.1.1") + results + user)

    def hear_message(self, with_dataset=True, each_pdu=lambda: None):
        command, parts = b"", []
        while True:
            kind, body = self.read()
            if kind != DATA:
                raise EOFError
            each_pdu()
            self.context_id, control = body[4], body[5]
            if control & 1:
                command += body[6:]
            else:
                parts.append(body[6:])
            if control == (2 if with_dataset else 3):
                self.command = {number: value for (_, number), value in elements(command)}
                self.dataset = b"".join(parts)
                return

    @contextmanager
    def in_one_pdu(self):
        """Gather the messages that are sent in this block into a single P-DATA-TF."""
        values = []
        self.send = lambda kind, body: values.append(body)
        try:
            yield
        finally:
            del self.send
        self.send(DATA, b"".join(values))

    def send_message(self, fields, dataset=b""):
        fields = {**fields, 0x0800: 0 if dataset else 0x0101}
        command = b"".join(element(0, number, value) for number, value in sorted(fields.items()))
        command = element(0, 0, struct.pack("<I", len(command))) + command
        for control, content in ((3, command), (2, dataset)):
            if content:
                self.send(DATA, struct.pack(">IBB", len(content) + 2, self.context_id, control) + content)

    def answer(self, status=0, changes=None, dataset=b""):
        asked = self.command
        fields = {
            0x0002: asked.get(0x0002) or asked[0x0003],
            0x0100: int.from_bytes(asked[0x0100], "little") | 0x8000,
            0x0120: asked[0x0110],
            0x0900: status,
        }
        if instance := asked.get(0x1000) or asked.get(0x1001):
            fields[0x1000] = instance
        self.send_message({**fields, **(changes or {})}, dataset)

    def finish(self):
        """Answer a release, or note an abort."""
        if self.read()[0] == RELEASE_RQ:
            self.send(RELEASE_RP)

    def listen_in_silence(self):
        self.peer.stalled.set()
        while True:
            self.read()

    def freeze(self):
        """Neither read nor write until the test is over."""
        self.peer.stalled.set()
        self.peer.over.wait()


def storing(status=0, changes=None, **acceptance):
    def script(call):
        call.accept(**acceptance)
        call.hear_message()
        call.answer(status, changes)
        call.finish()

    return script


class Peer:
    """Runs the next script for each connection, and the last one from then on."""

    def __init__(self, *scripts):
        self._scripts, self.calls, self._errors = list(scripts), [], []
        self.stalled, self.over = threading.Event(), threading.Event()
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        self._listener.bind(("127.0.0.1", 0))
        self._listener.listen()
        self.port = self._listener.getsockname()[1]
        self.to = f"PEER@127.0.0.1:{self.port}"
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self.over.set()
        with socket.create_connection(("127.0.0.1", self.port)):
            self._thread.join()
        self._listener.close()
        assert not self._errors

    def another_call_is_waiting(self):
        return bool(select.select([self._listener], [], [], 0)[0])

    def _serve(self):
        while True:
            connection, _ = self._listener.accept()
            with connection:
                if self.over.is_set():
                    return
                self.calls.append(Call(connection, self))
                script = self._scripts.pop(0) if len(self._scripts) > 1 else self._scripts[0]
                try:
                    with suppress(EOFError, ConnectionError):
                        script(self.calls[-1])
                except Exception as error:
                    self._errors.append(error)


def identifier(**values):
    """A C-FIND answer in Implicit VR Little Endian."""
    tags = {
        "charset": (0x0008, 0x0005),
        "instance": (0x0008, 0x0018),
        "availability": (0x0008, 0x0056),
        "name": (0x0010, 0x0010),
        "patient": (0x0010, 0x0020),
        "study": (0x0020, 0x000D),
    }
    return b"".join(element(*tag, values[name]) for name, tag in tags.items() if name in values)


def answering_queries(reply, asked=None):
    """Calls `reply(call, level, keys)` for each request. `asked` gathers the levels."""

    def script(call):
        call.accept(syntaxes=(IMPLICIT,))
        while True:
            try:
                call.hear_message()
            except EOFError:
                if call.kinds[-1] == RELEASE_RQ:
                    call.send(RELEASE_RP)
                return
            keys = {tag: value.rstrip(b" \0") for tag, value in elements(call.dataset)}
            level = keys[0x0008, 0x0052].decode()
            if asked is not None:
                asked.append(level)
            reply(call, level, keys)

    return script
