"""docker-compose.yml without an engine: Compose validates it, and its commands run in network namespaces."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import pytest
import yaml

from layercast_common import media
from testkit.namespaces import Lan, require_namespaces
from tests.lab.tools import PATIENCE, pictures_of, wait_for
from tests.support.shared import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
RECEIVERS = [name for name in SERVICES if name.startswith("receiver")]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
USER = re.findall(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE)[-1]


def test_compose_accepts_the_file():
    compose = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    if not shutil.which(compose[0]):
        pytest.skip("needs Docker Compose")
    done = subprocess.run([*compose, "config", "--format", "json"], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    services = json.loads(done.stdout)["services"]
    assert [port["host_ip"] for each in services.values() for port in each.get("ports", [])] == ["127.0.0.1"]
    assert [name for name, each in services.items() if "user" in each] == ["folder"]
    assert int(USER) != 0
    assert len({re.search(r"--loss (\S+)", SERVICES[name]["command"])[1] for name in RECEIVERS}) == 4


def container(name, folder):
    """A service's command, as the image's user, with Docker's names for hosts and its volume in `folder`."""
    service = SERVICES[name]
    words = service["command"] if isinstance(service["command"], list) else shlex.split(service["command"])
    for volume in service.get("volumes", []):
        outside, inside = volume.split(":")
        words = [word.replace(inside, str(folder / outside)) for word in words]
    (program,) = service.get("entrypoint") or json.loads(re.search(r"ENTRYPOINT (.*)", DOCKERFILE)[1])
    command = [shutil.which(program, path=f"{Path(sys.executable).parent}:{os.defpath}"), *words]
    if service.get("user") != "root":
        # It may read anything, since this checkout may lie in root's home. It writes as any user does.
        reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        command = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups", *reading, *command]
    hosts = f'mount --bind {shlex.quote(str(folder / "hosts"))} /etc/hosts && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", hosts, "sh", *command]


def dashboard_status(visitor, sender):
    """As through the published port: from another address, for the host `localhost`."""
    _, published, port = SERVICES["sender"]["ports"][0].split(":")
    url = f"http://{sender.address}:{port}/api/status"
    request = urllib.request.Request(url, headers={"Host": f"localhost:{published}"})
    try:
        with (
            visitor.entered(),
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=5) as answer,
        ):
            return json.load(answer)
    except OSError:
        return {}


def test_its_commands_give_full_quality_on_a_bridge_that_drops_multicast(open_folder):
    require_namespaces()
    folder = open_folder
    subprocess.run(
        [sys.executable, *shlex.split(re.search("RUN python (.*)", DOCKERFILE)[1])], cwd=folder, check=True
    )
    (folder / "recordings").mkdir(mode=0o755)
    with Lan(multicast=False) as lan:
        hosts = {name: lan.add_host(name) for name in ("sender", *RECEIVERS, "visitor")}
        (folder / "hosts").write_text("".join(f"{host.address} {name}\n" for name, host in hosts.items()))
        subprocess.run(container("folder", folder), check=True)
        options = {"cwd": folder, "stderr": subprocess.PIPE, "text": True}
        running = [hosts[name].popen(container(name, folder), **options) for name in ("sender", *RECEIVERS)]
        wait_for(
            lambda: (
                len(dashboard_status(hosts["visitor"], hosts["sender"]).get("receivers", []))
                == len(RECEIVERS)
                or any(process.poll() is not None for process in running)
            )
        )
        assert dashboard_status(hosts["visitor"], hosts["sender"]), [each.poll() for each in running]
        logs = "".join(process.communicate(timeout=PATIENCE)[1] for process in running)
        assert [process.returncode for process in running] == [0] * 5, logs
    clip = [digest for _, digest in pictures_of(media.sample_clip())]
    sent = {(3000 * number, clip[number % len(clip)]) for number in range(600)}
    for name in RECEIVERS:
        recording = folder / "recordings" / f"{name}.mp4"
        assert recording.stat().st_uid == int(USER)
        got = set(pictures_of(recording))
        assert got <= sent
        assert len(got) >= 0.95 * len(sent), logs


@pytest.fixture
def open_folder():
    """Only its owner can enter pytest's own folder."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name)
