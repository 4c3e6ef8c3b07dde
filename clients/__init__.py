"""The Python client, sync and async, and the device's side of an external plant."""

from optoloop.clients._errors import AccessDenied, Unreachable
from optoloop.clients._session import Applied, End, Gap
from optoloop.clients.aio import AsyncClient, AsyncRemotePlant, AsyncStream
from optoloop.clients.device import Device
from optoloop.clients.launch import LocalService, local_service
from optoloop.clients.rest import Client, RemotePlant
from optoloop.clients.stream import Stream

__all__ = [
    "AccessDenied",
    "Applied",
    "AsyncClient",
    "AsyncRemotePlant",
    "AsyncStream",
    "Client",
    "Device",
    "End",
    "Gap",
    "LocalService",
    "RemotePlant",
    "Stream",
    "Unreachable",
    "local_service",
]
