"""Debian's DokuWiki, served by `php -S` on loopback. Reading needs an editor's login."""

import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

from tests.support.crawling import eventually

USER, PASSWORD = "reader", "seven-lanterns-at-dusk"

_PRELOAD = """<?php define('DOKU_CONF', '{conf}/'); define('DOKU_MAIN_CONF', '{conf}/');
file_put_contents('{log}', $_SERVER['REQUEST_URI'] . "\\n", FILE_APPEND);
"""
_DATA = "attic cache index locks log media media_attic media_meta meta pages tmp"


class DokuWiki:
    """`pages` is {id: wikitext}. Those in `recent` were edited just now, the rest long ago."""

    def __init__(self, folder, pages, recent=()):
        self._folder, self._pages, self._recent = folder, pages, recent
        self._log = folder / "requests.log"
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.origin = f"http://127.0.0.1:{self._port}"

    def __enter__(self):
        root = self._install()
        command = ["php", "-d", "opcache.enable_cli=1", "-S", f"127.0.0.1:{self._port}", "-t", root]
        self._server = subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        eventually(self._is_listening)
        return self

    def __exit__(self, *_):
        self._server.kill()
        self._server.wait()

    def url(self, id):
        return f"{self.origin}/doku.php?id={id}"

    @property
    def requests(self):
        return self._log.read_text().splitlines() if self._log.exists() else []

    @property
    def locks(self):
        return list((self._folder / "data/locks").glob("*.lock"))

    def _install(self):
        root = _copy("/usr/share/dokuwiki", self._folder / "www")
        conf, data = _copy("/etc/dokuwiki", self._folder / "conf"), self._folder / "data"
        for name in _DATA.split():
            (data / name).mkdir(parents=True)
        (root / "inc/preload.php").write_text(_PRELOAD.format(conf=conf, log=self._log))
        settings = {"savedir": data, "useacl": 1, "updatecheck": 0}
        lines = "".join(f"$conf['{name}'] = '{value}';\n" for name, value in settings.items())
        (conf / "local.php").write_text(f"<?php\n{lines}")
        (conf / "acl.auth.php").write_text("* @ALL 0\n* @user 8\nboard:* @user 0\n")
        script = f"echo password_hash('{PASSWORD}', PASSWORD_BCRYPT, ['cost' => 4]);"
        digest = subprocess.run(["php", "-r", script], capture_output=True, text=True, check=True)
        (conf / "users.auth.php").write_text(f"{USER}:{digest.stdout}:R:r@corp.invalid:user\n")
        for id, text in self._pages.items():
            file = data / f"pages/{id.replace(':', '/')}.txt"
            file.parent.mkdir(exist_ok=True)
            file.write_text(text)
            edited = time.time() - (0 if id in self._recent else 1e7)
            os.utime(file, (edited, edited))
        return root

    def _is_listening(self):
        assert self._server.poll() is None, "php -S ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0


def _copy(source, target):
    """With its links resolved, so that the package stays untouched."""

    def dangling(folder, names):
        return [name for name in names if not Path(folder, name).exists()]

    return shutil.copytree(source, target, ignore=dangling)
