"""Client certificates and NTLM against a real Apache, whose habits no mock would have."""

import asyncio
import os
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
import trustme

from tests.support.crawling import eventually
from tests.support.visiting import Tour, settings_for, visiting

COMMON = """
ServerName 127.0.0.1
Listen 127.0.0.1:{port}
PidFile {folder}/pid
ErrorLog {folder}/log
DefaultRuntimeDir {folder}
DocumentRoot {folder}
ForceType text/html
"""
CERTIFICATE_ON_ONE_PATH = """
SSLEngine on
SSLProtocol {protocol}
SSLCertificateFile {folder}/server.pem
SSLCACertificateFile {folder}/ca.pem
<Location /closed>
    SSLVerifyClient require
</Location>
"""
NTLM = """
<Location /closed>
    AuthType GSSAPI
    AuthName intranet
    GssapiAllowedMech ntlmssp
    GssapiConnectionBound On
    Require valid-user
</Location>
"""


@pytest.fixture
def folder():
    """One that Apache's own user can read."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o755)
        for page in ("open", "closed"):
            (folder / page).write_text(f"<title>{page}</title>")
        (folder / "users").write_text("CORP:me:made-up-4711\n")
        yield folder


@contextmanager
def apache(folder, module, settings, **values):
    """Yield its host and port."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    modules = ["mpm_prefork", "authn_core", "authz_core", "authz_user", module]
    lines = [f"LoadModule {m}_module /usr/lib/apache2/modules/mod_{m}.so" for m in modules]
    lines += ["User nobody", "Group nogroup"] * (os.geteuid() == 0)
    text = "\n".join(lines) + (COMMON + settings).format(port=port, folder=folder, **values)
    (folder / "conf").write_text(text)
    command = ["/usr/sbin/apache2", "-f", folder / "conf", "-DFOREGROUND"]
    environment = os.environ | {"NTLM_USER_FILE": str(folder / "users")}
    with subprocess.Popen(command, env=environment, start_new_session=True) as process:
        try:
            eventually(lambda: process.poll() or (folder / "pid").exists())
            yield f"127.0.0.1:{port}"
        finally:
            process.terminate()


@pytest.mark.parametrize("protocol", ["TLSv1.2", "TLSv1.3"])
async def test_a_certificate_is_shown_when_only_some_paths_ask_for_it(folder, protocol):
    ca = trustme.CA()
    ca.cert_pem.write_to_path(folder / "ca.pem")
    for name, subject in (("server", "127.0.0.1"), ("client", "crawler@wiki.test")):
        ca.issue_cert(subject).private_key_and_cert_chain_pem.write_to_path(folder / f"{name}.pem")
    with apache(folder, "ssl", CERTIFICATE_ON_ONE_PATH, protocol=protocol) as host:
        ours = {"origin": f"https://{host}", "certificate_file": folder / "client.pem"}
        for certificates, titles in (([], ["open"]), ([ours], ["open", "closed"])):
            network = {"ca_file": folder / "ca.pem", "client_certificates": certificates}
            async with visiting(f"https://{host}/", network=network) as visitor:
                visits = [await visitor.visit(f"https://{host}/{p}") for p in ("open", "closed")]
            assert [visit.content.title for visit in visits if visit.content] == titles


class Unhurried(Tour):
    async def _turn(self, url):
        await asyncio.sleep(0.4)


async def visit_with_ntlm(folder, keep_alive, password="made-up-4711"):
    (folder / "password").write_text(password)
    with apache(folder, "auth_gssapi", keep_alive + NTLM) as host:
        login = {"kind": "ntlm", "username": "CORP\\me", "secret_file": folder / "password"}
        credentials = [{"origin": f"http://{host}", **login}]
        async with Unhurried(settings_for(f"http://{host}/", credentials=credentials)) as visitor:
            return await visitor.visit(f"http://{host}/closed")


async def test_ntlm_works_though_the_delay_is_longer_than_the_keep_alive(folder):
    assert (await visit_with_ntlm(folder, "KeepAliveTimeout 200ms")).content.title == "closed"
    assert (await visit_with_ntlm(folder, "KeepAliveTimeout 200ms", "stale-4711")).content is None


async def test_ntlm_without_keep_alive_does_not_blame_the_password(folder):
    reason = (await visit_with_ntlm(folder, "KeepAlive Off")).reason
    assert "keep-alive" in reason
    assert "password" not in reason
