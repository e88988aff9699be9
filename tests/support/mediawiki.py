"""Debian's MediaWiki on SQLite, served by `php -S` on loopback. Reading needs a login."""

import os
import random
import socket
import subprocess
import time
from xml.sax.saxutils import escape

HOME = "/usr/share/mediawiki"
USER, PASSWORD = "Reader", "seven-lanterns-at-dusk"

_SETTINGS = """
$wgPingback = $wgUseInstantCommons = $wgEnableEmail = $wgUseDatabaseMessages = false;
$wgParserCacheType = CACHE_NONE;
$wgJobRunRate = 0;
$wgCacheDirectory = '{folder}/cache';
$wgLocalisationCacheConf['store'] = 'array';
$wgGroupPermissions['*']['read'] = false;
$wgPasswordAttemptThrottle = [];
"""
# Runs before each request. A log of our own has the method and target, and nothing else.
_LOGGER = """<?php
if (PHP_SAPI === 'cli-server') file_put_contents(
    '{log}', $_SERVER['REQUEST_METHOD'] . ' ' . $_SERVER['REQUEST_URI'] . "\\n", FILE_APPEND);
"""


def prose(title):
    draw = random.Random(title)
    return " ".join("".join(draw.choices("abcdefghiklmnoprstu", k=6)) for _ in range(30))


class Wiki:
    """`articles` is {title: wikitext}."""

    def __init__(self, folder, articles, language="en"):
        self._folder, self._articles, self._language = folder, articles, language
        self._log = folder / "requests.log"
        self._settings = folder / "LocalSettings.php"
        self._environment = os.environ | {"MW_CONFIG_FILE": str(self._settings)}
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self.origin = f"http://127.0.0.1:{self._port}"

    def __enter__(self):
        self._install()
        self._import()
        logger = self._folder / "logger.php"
        logger.write_text(_LOGGER.format(log=self._log))
        options = ["-d", f"auto_prepend_file={logger}", "-d", "opcache.enable_cli=1"]
        self._server = subprocess.Popen(
            ["php", *options, "-S", f"127.0.0.1:{self._port}", "-t", HOME],
            env=self._environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while not self._is_listening():
            assert self._server.poll() is None, "php -S ended"
            time.sleep(0.05)
        return self

    def __exit__(self, *_):
        self._server.kill()
        self._server.wait()

    def url(self, title):
        return f"{self.origin}/index.php/{title.replace(' ', '_')}"

    @property
    def requests(self):
        return self._log.read_text().splitlines() if self._log.exists() else []

    def set_password(self, password):
        """This also ends the account's sessions."""
        self._run("changePassword", "--user", USER, "--password", password)
        self._run("invalidateUserSessions", "--user", USER)

    def edit(self, title, text):
        """Save a new revision, which appears in the recent changes."""
        self._run("edit", "--user", USER, title, text=text)

    def _install(self):
        self._run(
            "install",
            *["--dbtype", "sqlite", "--dbpath", self._folder, "--confpath", self._folder],
            *["--server", self.origin, "--scriptpath", "", "--lang", self._language],
            *["--skins", "Vector", "--pass", PASSWORD, "Handbook", USER],
        )
        with self._settings.open("a") as settings:
            settings.write(_SETTINGS.format(folder=self._folder))

    def _import(self):
        pages = "".join(
            f"<page><title>{escape(title)}</title><revision>"
            f"<timestamp>2020-01-01T00:00:00Z</timestamp><text>{escape(text)}</text>"
            "</revision></page>"
            for title, text in self._articles.items()
        )
        dump = self._folder / "dump.xml"
        dump.write_text(f'<mediawiki version="0.10">{pages}</mediawiki>')
        self._run("importDump", "--no-updates", dump)

    def _run(self, script, *arguments, text=None):
        command = ["php", f"{HOME}/maintenance/{script}.php", *map(str, arguments)]
        done = subprocess.run(
            command, env=self._environment, input=text, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0
