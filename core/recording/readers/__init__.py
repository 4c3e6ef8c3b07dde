"""Read the files that labs have: ABF, ATF, NWB, EDF, npy, delimited text and our own recordings."""

from optoloop.recording.readers.opening import check_source, open_source
from optoloop.recording.readers.options import ReadOptions
from optoloop.recording.readers.source import Source

__all__ = ["ReadOptions", "Source", "check_source", "open_source"]
