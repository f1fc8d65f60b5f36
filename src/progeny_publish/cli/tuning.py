"""Settings of the whole process that only save time. The Python API makes none of them in its host."""

import gc
import sys
from types import ModuleType

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_REUSED_BYTES = 16 * 1024**2


def tune_process() -> None:
    """Call this before pydicom is imported."""
    # pydicom would load GDCM at every start. Only the process that decodes a stream needs it.
    sys.modules.setdefault("gdcm", None)  # type: ignore[arg-type]
    # pydicom would also search the disk for the example files of its manual.
    sys.modules.setdefault("pydicom.examples", ModuleType("pydicom.examples"))
    # The libraries make many lasting objects as they load, which the collector would search again and again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # glibc returns each picture's memory to the system, and must then fetch it again page by page. Once it
    # has seen a block of this size freed, it keeps twice as much for reuse (see mallopt(3)).
    block = bytes(_REUSED_BYTES)
    del block
