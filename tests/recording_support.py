"""Runs and damage that the tests of recordings share."""

import contextlib
import sqlite3
import subprocess
import sys
import zlib

import numpy as np

import optoloop


class Nudger(optoloop.Controller):
    """Answers every block with an update that depends on it, and with readings of every type."""

    def __init__(self, note="steady"):
        super().__init__()
        self.note = note

    def step(self, block):
        last = float(block.data[0, -1])
        self.readings = {
            "last": last,
            "locked": last < 0,
            "note": self.note,
            "period": None,
            "seq": block.seq,
        }
        return optoloop.Update({"push.level": 0.05 * last}, block.stop + 7)


EVENTFUL = {
    "model": "rulkov",
    "seed": 7,
    "block": 100,
    "stop_after": 1000,
    "stimuli": {
        "push": {"kind": "constant", "level": 0.0},
        "wave": {"kind": "waveform", "values": [0.0, 0.3, 0.6], "interval": 20.0, "repeat": True},
    },
    "limits": {"push.level": {"min": -0.06, "max": 0.06}, "sigma": {"slew": 0.001}},
    "faults": {"latency": 3, "lost_updates": 0.2},
}


def record(path, note="steady", **changes):
    """A run with commands, readings and events."""
    return optoloop.run(
        EVENTFUL | changes,
        Nudger(note),
        updates=[({"sigma": -1.6}, 250), ({"wave.values": [0.5, 0.0]}, 420)],
        perturbations=[({"x": 0.25}, 333)],
        record_to=path,
    )


def sql(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, values).fetchall()


def change_sample(path, sample, row, column="truth", mend_checksum=False):
    """Move one stored value by one bit, going by the documented format alone."""
    query = "SELECT start, count, truth, sensed FROM samples WHERE start <= ? ORDER BY start DESC LIMIT 1"
    ((start, count, truth, sensed),) = sql(path, query, sample)
    blobs = {"truth": truth, "sensed": sensed or b""}
    bits = np.frombuffer(blobs[column], "<u8").reshape(-1, count).copy()
    bits[row, sample - start] ^= 1
    blobs[column] = bits.tobytes()
    sql(path, f"UPDATE samples SET {column} = ? WHERE start = ?", blobs[column], start)
    if mend_checksum:
        sql(path, "UPDATE samples SET crc = ? WHERE start = ?", zlib.crc32(b"".join(blobs.values())), start)


def change_text(path, table, old, new):
    """Replace text in `meta` or `journal`, and mend the checksums."""
    column = {"meta": "value", "journal": "entries"}[table]
    rows = sql(path, f"SELECT rowid, {column} FROM {table} WHERE instr({column}, ?)", old)
    assert rows
    for rowid, text in rows:
        text = text.replace(old, new)
        statement = f"UPDATE {table} SET {column} = ?, crc = ? WHERE rowid = ?"
        sql(path, statement, text, zlib.crc32(text.encode()), rowid)


def python(*arguments, cwd=None):
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200)


def cli(*arguments, cwd=None):
    return python("-m", "optoloop", *arguments, cwd=cwd)
