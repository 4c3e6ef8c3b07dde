import json
import shutil
import subprocess

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from optoloop import InvalidInput
from optoloop.clients import AccessDenied, Client, Device, Unreachable, local_service
from optoloop.service import Settings
from support import RawSocket

FULL, READ = "full-secret+/1", "read-secret-2"


@pytest.fixture(scope="module")
def guarded():
    with local_service(
        env={"OPTOLOOP_TOKEN": FULL, "OPTOLOOP_READ_TOKEN": READ, "OPTOLOOP_LOG_LEVEL": "debug"}
    ) as running:
        yield running


@pytest.mark.parametrize("token", ["", "wrong-token"])
def test_without_the_token_only_liveness_answers(guarded, token):
    with Client(guarded.url, token=token) as stranger:
        assert stranger.request("GET", "/healthz")["status"] == "ok"
        for attempt in (
            stranger.plants,
            stranger.plant("any").stream,
            lambda: stranger.request("GET", "/metrics"),
            lambda: Device(stranger, channels=["x"], rate_hz=1),
        ):
            with pytest.raises(AccessDenied, match="token is missing or wrong"):
                attempt()


def test_the_read_only_token_observes_and_nothing_more_and_no_token_is_logged(guarded):
    with Client(guarded.url, token=FULL) as owner, Client(guarded.url, token=READ) as guest:
        with owner.start("chialvo") as started:
            plant = guest.plant(started.id)
            with plant.stream() as stream:
                assert len(next(stream)) == plant.status().block
            path = f"/v1/plants/{plant.id}/stream?token={READ}"
            with RawSocket(guarded, path) as raw:
                assert raw.receive()["type"] == "hello"
            with pytest.raises(InvalidStatus, match="403"):
                RawSocket(guarded, f"{path}&role=observer&role=controller")
            for attempt in (
                plant.pause,
                plant.delete,
                lambda: guest.start("fhn"),
                lambda: plant.stream("controller"),
                lambda: Device(guest, channels=["x"], rate_hz=1),
            ):
                with pytest.raises(AccessDenied, match="only observe"):
                    attempt()
        owner.start("fhn", stop_after=1, name=FULL).wait()
    log = guarded.log.read_text()
    assert FULL not in log and READ not in log
    assert {json.loads(line)["level"] for line in log.splitlines()} <= {"info", "warning"}


@pytest.mark.parametrize("origin", ["http://evil.example", "null", "http://127.0.0.1:1"])
def test_a_page_from_another_origin_can_neither_start_nor_steer(service, client, http, origin):
    assert http.post("/v1/plants", json={"model": "fhn"}, headers={"Origin": origin}).status_code == 403
    assert client.plants() == []
    with pytest.raises(InvalidStatus, match="403"):
        RawSocket(service, f"/v1/plants/{client.start('fhn').id}/stream?role=controller", origin=origin)


def test_the_services_own_page_may_and_a_rebound_name_may_not(service, http):
    assert http.post("/v1/plants", json={"model": "fhn"}, headers={"Origin": service.url}).status_code == 201
    rebound = http.get("/v1/plants", headers={"Host": "evil.example", "Origin": "http://evil.example"})
    assert (rebound.status_code, rebound.json()["code"]) == (403, "bad_host")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"host": "0.0.0.0"}, "needs a token"),
        ({"read_token": READ}, "needs a token"),
        ({"token": "short"}, "at least 8"),
        ({"token": FULL, "read_token": FULL}, "the same"),
    ],
)
def test_an_unsafe_set_up_is_refused_before_anything_listens(settings, words):
    with pytest.raises(InvalidInput, match=words):
        Settings(**settings).check_access()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
def test_tls(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    subject = ["-subj", "/CN=rig", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        *subject,
        "-keyout",
        key,
        "-out",
        cert,
    ]
    subprocess.run(request, check=True, capture_output=True)
    with local_service(env={"OPTOLOOP_TLS_CERT": str(cert), "OPTOLOOP_TLS_KEY": str(key)}) as secure:
        with Client(secure.url, ca_file=cert) as client:
            plant = client.start("fhn", clock={"mode": "lockstep"}, stop_after=3000, block=1000)
            with plant.stream("controller") as stream:
                assert sum(map(len, stream)) == 3000
        with Client(secure.url) as doubter, pytest.raises(Unreachable, match="CERTIFICATE"):
            doubter.plants()
        with pytest.raises(httpx.TransportError):
            httpx.get(secure.url.replace("https", "http"), trust_env=False)
