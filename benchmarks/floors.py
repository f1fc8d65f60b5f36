"""What the work costs with no program around it, in seconds."""

import hashlib
import socket
import threading
import time
from pathlib import Path

from PIL import Image


def decoding(files: list[Path]) -> float:
    started = time.perf_counter()
    for file in files:
        with Image.open(file) as image:
            image.tobytes()
    return time.perf_counter() - started


def hashing(files: list[Path]) -> float:
    """Reading the files and taking their SHA-256, as the guard and `--resume` need."""
    started = time.perf_counter()
    for file in files:
        hashlib.sha256(file.read_bytes())
    return time.perf_counter() - started


def bare_socket(files: list[Path]) -> float:
    """The same pixels over loopback: a connection an image, and one byte in answer."""
    images = [Image.open(file).tobytes() for file in files]

    def drain(listener: socket.socket) -> None:
        room = bytearray(2**20)
        for image in images:
            with listener.accept()[0] as connection:
                left = len(image)
                while left:
                    left -= connection.recv_into(room)
                connection.send(b"!")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        receiver = threading.Thread(target=drain, args=[listener])
        receiver.start()
        started = time.perf_counter()
        for image in images:
            with socket.create_connection(listener.getsockname()) as connection:
                connection.sendall(image)
                connection.recv(1)
        receiver.join()
    return time.perf_counter() - started
