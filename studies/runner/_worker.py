"""A local worker: takes jobs on standard input, and ends as soon as that closes."""

import os
import pickle
import queue
import sys
import threading
from typing import BinaryIO

from optoloop.studies.runner._outcome import execute


def _listen(inbox: BinaryIO, jobs: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            jobs.put(pickle.load(inbox))
    finally:
        # The pipe closes however the parent ends, even if it is killed.
        os._exit(0)


def main() -> None:
    # The pipes move aside, so that a job may print or read without disturbing them.
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    jobs: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, jobs), daemon=True).start()
    while True:
        result = execute(jobs.get())
        try:
            pickle.dump(result, outbox)
            outbox.flush()
        except OSError:
            os._exit(0)
