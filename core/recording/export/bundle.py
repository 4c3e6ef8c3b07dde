"""An export as one file to download."""

import zipfile
from pathlib import Path

from optoloop.errors import NotFound, OptoloopError
from optoloop.recording.export import Format, NwbOptions, export


def export_bundle(
    recording: Path, folder: Path, format: Format, start: int, stop: int | None, nwb: NwbOptions
) -> Path:
    """Export into `folder`, with the several files of CSV in a zip archive. No error names a folder."""
    try:
        output = folder / f"{recording.stem}.{format}"
        files = export(recording, output, start=start, stop=stop, nwb=nwb)
        if len(files) == 1:
            return output
        bundle = folder / f"{output.name}.zip"
        with zipfile.ZipFile(bundle, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for file in files:
                archive.write(file, file.name)
                file.unlink()
        return bundle
    except NotFound:
        raise NotFound(f"The recording {recording.stem} has just been deleted.") from None
    except OptoloopError:
        raise
    except Exception as error:
        cause = error.strerror if isinstance(error, OSError) else type(error).__name__
        raise OptoloopError(
            f"The export failed ({cause}). Check that the service's disk has room.", "export_failed"
        ) from error
