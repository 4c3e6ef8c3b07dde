"""Helpers that tests share."""

import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def real_recording(name):
    """A public recording kept beside the checkout; the test skips without it."""
    path = ROOT.parent / "shared" / "recordings" / name
    if not path.exists():
        pytest.skip(f"the real recording {name} is not beside this checkout")
    return path


def wait_until(condition, timeout_s=30):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out waiting for a condition"
        time.sleep(0.01)
    return value
