"""Gives any test a running rig, through the fixture `optoloop_rig`."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import pytest

from optoloop.clients import Client, LocalService, RemotePlant, local_service
from optoloop.errors import NotFound
from optoloop.protocol.spec import Spec


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--optoloop-url", help="Give the optoloop_rig fixture this service, instead of a private one."
    )


class _TidyClient(Client):
    def __init__(self, url: str) -> None:
        super().__init__(url)
        self.started: list[RemotePlant] = []

    def start(self, plant: str | Spec | Mapping[str, Any], **spec: Any) -> RemotePlant:
        self.started.append(super().start(plant, **spec))
        return self.started[-1]


@pytest.fixture(scope="session")
def optoloop_service() -> Iterator[LocalService]:
    """A private service in its own process, on loopback, for the whole test session."""
    with local_service() as service:
        yield service


@pytest.fixture
def optoloop_rig(request: pytest.FixtureRequest) -> Iterator[Client]:
    """A `Client` of a running service. The plants that the test starts are deleted after it."""
    url = request.config.getoption("--optoloop-url") or request.getfixturevalue("optoloop_service").url
    with _TidyClient(url) as client:
        yield client
        for plant in client.started:
            with contextlib.suppress(NotFound):
                plant.delete()
