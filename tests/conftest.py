import httpx
import pytest

from optoloop.clients import Client, local_service


@pytest.fixture(scope="session")
def service():
    """A real service in its own process, shared by the tests: `.url`, `.data`, `.process`, `.log`."""
    with local_service() as running:
        yield running
        assert "Traceback" not in running.log.read_text()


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
