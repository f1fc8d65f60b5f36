"""A watcher of the folder `in`, whose clock the test turns."""

from pathlib import Path

from progeny_publish.model.config import Config
from progeny_publish.model.entries import Source
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.hot_folder.watcher import HotFolder
from progeny_publish.publishing.settings import Settings


class Watcher:
    def __init__(self, to, patients=None):
        self.now, self.told = 0, []
        Path("in").mkdir(exist_ok=True)
        self._folder = HotFolder(
            Path("in"),
            Source("--", {}),
            Settings(Config(), Send(), to, patients=patients),
            lambda note: self.told.append(str(note)),
            settle=3,
            give_up=60,
        )

    def send_to(self, to):
        self._folder.settings = Settings(Config(), Send(), to)

    def run_for(self, seconds):
        """The files in the folder afterwards."""
        for self.now in range(self.now, self.now + seconds + 1):  # noqa: B020
            list(self._folder.look(lambda: self.now))
        return sorted(file.relative_to("in").as_posix() for file in Path("in").rglob("*") if file.is_file())
