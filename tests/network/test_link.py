"""A socket's error code in the system's words."""

import ctypes
import errno
import sys

from progeny_publish.network.link import socket_error


def test_a_refusal_has_its_class():
    assert isinstance(socket_error(errno.ECONNREFUSED), ConnectionRefusedError)


def test_windows_is_asked_for_the_words_of_its_own_codes(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr(ctypes, "WinError", lambda code: OSError(code, "no route"), raising=False)
        error = socket_error(10065)
    assert error.args == (10065, "no route")
