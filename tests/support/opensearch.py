"""An OpenSearch server of the tests' own, from `tests/install-opensearch`, on loopback."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

_PREFIXES = [Path(__file__).parents[2] / ".venv/opensearch", Path("/opt/frontrank-opensearch")]
PREFIX = next((prefix for prefix in _PREFIXES if (prefix / "bin/opensearch").exists()), None)
HOW_TO_GET_IT = "This needs OpenSearch: install micromamba, and run tests/install-opensearch."


class OpenSearchServer:
    def __init__(self, largest_request="100mb"):
        assert PREFIX, HOW_TO_GET_IT
        self._largest_request = largest_request
        self._home = Path(tempfile.mkdtemp(prefix="frontrank-opensearch-"))
        self._user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.url, self._process = f"http://127.0.0.1:{self._port}", None

    def __enter__(self):
        config = shutil.copytree(PREFIX / "libexec/opensearch/config", self._home / "config")
        options = (config / "jvm.options").read_text()
        (config / "jvm.options").write_text(options.replace("logs/", f"{self._home}/"))
        for path in [self._home, *self._home.rglob("*")] if self._user else ():
            shutil.chown(path, self._user)
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self._home)

    def start(self):
        settings = {
            "discovery.type": "single-node",
            "network.host": "127.0.0.1",
            "http.port": self._port,
            "http.max_content_length": self._largest_request,
            "transport.port": 0,
            "path.data": self._home / "data",
            "path.logs": self._home / "logs",
            "cluster.routing.allocation.disk.threshold_enabled": "false",
        }
        environment = {
            "PATH": os.environ["PATH"],
            "OPENSEARCH_JAVA_HOME": PREFIX / "lib/jvm",
            "OPENSEARCH_PATH_CONF": self._home / "config",
            "OPENSEARCH_TMPDIR": self._home,
            "OPENSEARCH_JAVA_OPTS": "-Xms512m -Xmx512m -XX:TieredStopAtLevel=1",
        }
        command = [PREFIX / "bin/opensearch", *(f"-E{k}={v}" for k, v in settings.items())]
        with (output := self._home / "output").open("w") as file:
            self._process = subprocess.Popen(
                command, env=environment, cwd=self._home, user=self._user, stdout=file, stderr=file
            )
        deadline = time.monotonic() + 300
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError):
                return self.ask("GET", "_cluster/health?wait_for_status=yellow")
            time.sleep(0.5)
        raise AssertionError(f"OpenSearch did not start: {output.read_text()[-3000:]}")

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def ask(self, method, path, body=None):
        data = None if body is None else json.dumps(body).encode()
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(f"{self.url}/{path}", data, headers, method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return json.load(answer)

    def documents(self, index):
        """The first 10,000, by id."""
        self.ask("POST", f"{index}/_refresh")
        hits = self.ask("GET", f"{index}/_search?size=10000")["hits"]["hits"]
        return {hit["_id"]: hit["_source"] for hit in hits}
