"""The Compose file and the Dockerfile, as far as they can be tried without a Docker engine."""

import contextlib
import json
import os
import re
import shlex
import subprocess
import sys
import sysconfig

import pytest
import yaml

from optoloop.clients import AccessDenied, Client
from support import ROOT, child, wait_until

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
CONTROLLERS = {"ac_gradient": "k", "spike_period": "I", "phase_forcing": "control.amplitude"}
TOKEN = "a-secret-for-this-test"


def process_for(name, replacements):
    """A service's own command and environment, with only its addresses and folders changed."""
    command = SERVICES[name]["command"]
    for old, new in replacements.items():
        command = command.replace(old, str(new))
    variables = {
        key: TOKEN if ":?" in value else "" for key, value in SERVICES[name].get("environment", {}).items()
    }
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    return child(shlex.split(command), cwd=ROOT, env=os.environ | variables | {"PATH": path})


def test_the_file_fits_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, ROOT / "docker-compose.yml"], check=True, timeout=120)


def test_there_is_no_default_secret_no_root_and_no_port_beyond_loopback():
    assert SERVICES["service"]["environment"]["OPTOLOOP_TOKEN"].startswith("${OPTOLOOP_TOKEN:?")
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE) == ["optoloop"]
    assert all(port.startswith("127.0.0.1:") for each in SERVICES.values() for port in each.get("ports", ()))


def test_its_commands_start_three_plants_and_steer_them(tmp_path):
    health_check, default = (json.loads(each) for each in re.findall(r"CMD (\[.*\])", DOCKERFILE))
    assert default == shlex.split(SERVICES["service"]["command"])
    with contextlib.ExitStack() as stack:
        serving = {"0.0.0.0": "127.0.0.1", "8000": 0, "/data": tmp_path.as_posix()}
        service = stack.enter_context(process_for("service", serving))
        url = service.stdout.readline().split()[-1]
        probe = [sys.executable, *(each.replace("http://127.0.0.1:8000", url) for each in health_check[1:])]
        subprocess.run(probe, check=True, timeout=60)
        with pytest.raises(AccessDenied):
            Client(url, token="").plants()
        steering = [
            stack.enter_context(process_for(name, {"http://service:8000": url})) for name in CONTROLLERS
        ]
        client = stack.enter_context(Client(url, token=TOKEN))

        def steered():
            assert all(each.poll() is None for each in steering)
            return {
                controller.type
                for status in client.plants()
                for controller in status.controllers
                if status.params[CONTROLLERS[controller.type]] not in (0, 0.018)
            }

        wait_until(lambda: steered() == set(CONTROLLERS), timeout_s=180)
        for process in (*steering, service):
            process.terminate()
            assert process.wait(60) == 0
        assert subprocess.run(probe, capture_output=True, timeout=60).returncode != 0
