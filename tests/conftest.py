import httpx
import pytest

from optoloop.clients import Client


@pytest.fixture(scope="session")
def service(optoloop_service):
    """A real service in its own process, shared by the tests: `.url`, `.data`, `.process`, `.log`."""
    yield optoloop_service
    assert "Traceback" not in optoloop_service.log.read_text()


@pytest.fixture
def client(service):
    """The Python client. Every plant is deleted afterwards."""
    with Client(service.url, token="") as connected:
        yield connected
        for status in connected.plants():
            connected.plant(status.id).delete()


@pytest.fixture
def http(service, client):
    """Plain HTTP to the same service."""
    with httpx.Client(base_url=service.url, timeout=120, trust_env=False, verify=False) as connected:
        yield connected
