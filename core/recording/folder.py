"""A data folder: the recordings and uploaded sources in it, each found by its id."""

import os
import re
from pathlib import Path

from optoloop.errors import InvalidInput, NotFound, quote
from optoloop.recording._format import SUFFIX

DEFAULT_DATA = Path("optoloop-data")

# Windows takes these names for devices, in any folder and with any suffix.
_ID = re.compile(r"(?!(?i:con|prn|aux|nul|com\d|lpt\d)$)[A-Za-z0-9][A-Za-z0-9_-]{0,99}")


class DataFolder:
    """Holds `recordings/<id>.optoloop` and `sources/<id>/<name>`. No id can name a path."""

    def __init__(self, root: str | os.PathLike[str] = DEFAULT_DATA) -> None:
        self.root = Path(root)
        self.recordings = self.root / "recordings"
        self.sources = self.root / "sources"

    def recording_path(self, id: str) -> Path:
        """Where a recording with this id is, or would be."""
        if not _ID.fullmatch(id):
            raise InvalidInput(f"{quote(id)} cannot be an id. Use 1 to 100 letters, digits, _ or -.")
        return self.recordings / f"{id}{SUFFIX}"

    def recording(self, id: str) -> Path:
        if _ID.fullmatch(id) and (path := self.recording_path(id)).is_file():
            return path
        raise NotFound(f"There is no recording {quote(id)}. Check its id against the list of recordings.")

    def source(self, id: str) -> Path:
        if _ID.fullmatch(id):
            for path in sorted((self.sources / id).glob("*"), key=lambda each: len(each.name)):
                if path.is_file():
                    return path
        raise NotFound(f"There is no source {quote(id)}. Check its id against the list of sources.")

    def locate(self, id: str) -> Path:
        """The file that a `replay` of this source or recording reads."""
        for find in (self.source, self.recording):
            try:
                return find(id)
            except NotFound:
                continue
        raise InvalidInput(
            f"source: No upload or recording has the id {quote(id)}. "
            "Upload the file to POST /v1/sources?name=NAME, and give the id that comes back.",
            "unknown_source",
        )

    def recording_ids(self) -> list[str]:
        return sorted(path.stem for path in self.recordings.glob(f"*{SUFFIX}") if _ID.fullmatch(path.stem))

    def source_ids(self) -> list[str]:
        return sorted(
            {path.parent.name for path in self.sources.glob("*/*") if _ID.fullmatch(path.parent.name)}
        )


def find_recording(id_or_path: str | os.PathLike[str], data: str | os.PathLike[str] = DEFAULT_DATA) -> Path:
    """The run file that a user means by a path, or by an id in a data folder. For local use only."""
    given = os.fspath(id_or_path)
    folder = DataFolder(data)
    try:
        return folder.recording(given)
    except NotFound:
        if os.path.isfile(given):
            return Path(given)
    raise NotFound(
        f"There is no file {given}, and no recording of that id in {folder.recordings}. "
        "Give a run file's path, or its id and its data folder (--data)."
    )
