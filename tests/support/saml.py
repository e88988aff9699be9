"""Real SAML from Debian's packages: SimpleSAMLphp as the provider, and Apache's mod_auth_mellon."""

import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.request import urlopen

import trustme

from tests.support.crawling import eventually

PASSWORD = "quince-4711-tamarind"
SIMPLESAMLPHP = next(
    (
        path
        for name in ("public", "www")
        if (path := Path("/usr/share/simplesamlphp", name)).is_dir()
    ),
    None,
)
PROVIDER_FILES = {
    "config.php": """
        $config = [
            'baseurlpath' => '{provider}/',
            'certdir' => '{folder}/',
            'metadatadir' => '{folder}/',
            'tempdir' => '{folder}/scratch',
            'cachedir' => '{folder}/scratch',
            'session.phpsession.savepath' => '{folder}/scratch',
            'session.cookie.secure' => false,
            'attributenamemapdir' => '/etc/simplesamlphp/attributemap/',
            'secretsalt' => 'for tests only',
            'timezone' => 'UTC',
            'logging.handler' => 'errorlog',
            'enable.saml20-idp' => true,
            'module.enable' => ['exampleauth' => true],
        ];""",
    "authsources.php": """
        $config = ['people' => [
            'exampleauth:UserPass', 'crawler:{password}' => ['uid' => ['crawler']],
        ]];""",
    "saml20-idp-hosted.php": """
        $metadata['urn:test:provider'] = [
            'host' => '__DEFAULT__',
            'auth' => 'people',
            'privatekey' => 'key.pem',
            'certificate' => 'certificate.pem',
        ];""",
    "saml20-sp-remote.php": """
        foreach (explode(' ', '{sites}') as $site) {{
            $metadata["$site/saml/metadata"] = ['AssertionConsumerService' => [[
                'Binding' => 'urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST',
                'Location' => "$site/saml/postResponse",
            ]]];
        }}""",
}
APACHE = """
ServerName 127.0.0.1
PidFile {folder}/scratch/apache.pid
DefaultRuntimeDir {folder}/scratch
ErrorLog {folder}/apache.log
StartServers 2
MellonLockFile {folder}/scratch/mellon.lock
<Location />
    MellonEndpointPath /saml
    MellonIdPMetadataFile {folder}/provider.xml
    MellonSPPrivateKeyFile {folder}/key.pem
    MellonSPCertFile {folder}/certificate.pem
    MellonSessionLength {seconds}
    MellonEnable auth
    AuthType Mellon
    Require valid-user
</Location>
"""
# Apache signs the visitor in, and then passes the request on to one of the test's own servers.
VIRTUAL_HOST = """
Listen {address}
<VirtualHost {address}>
    ServerName http://{address}
    ProxyPass /saml !
    ProxyPass / {backend}/
</VirtualHost>
"""
MODULES = ["mpm_prefork", "authn_core", "authz_core", "authz_user", "proxy", "proxy_http"]


class Saml(NamedTuple):
    provider: str
    sites: list[str]
    folder: Path

    def end_provider_sessions(self):
        for file in (self.folder / "scratch").glob("sess_*"):
            file.unlink()

    def password_posts(self):
        return (self.folder / "provider.log").read_text().count("POST /module.php/core/login")


@contextmanager
def saml_in_front_of(*backends, seconds):
    """Guard each backend by a site of its own, whose sessions last `seconds`."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        provider, *sites = (_free_origin(n) for n in range(1, len(backends) + 2))
        values = {"folder": folder, "provider": provider, "sites": " ".join(sites)}
        _write_keys(folder)
        (folder / "scratch").mkdir()
        for name, text in PROVIDER_FILES.items():
            (folder / name).write_text("<?php" + text.format(password=PASSWORD, **values))
        environment = os.environ | {"SIMPLESAMLPHP_CONFIG_DIR": str(folder)}
        php = ["php", "-S", provider.removeprefix("http://"), "-t", SIMPLESAMLPHP]
        stack.enter_context(_serving(php, provider, folder / "provider.log", environment))
        with urlopen(f"{provider}/saml2/idp/metadata.php") as response:
            (folder / "provider.xml").write_bytes(response.read())

        lines = [
            f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so"
            for name in (*MODULES, "auth_mellon")
        ]
        if os.geteuid() == 0:
            lines += ["User nobody", "Group nogroup"]
        lines.append(APACHE.format(folder=folder, seconds=seconds))
        for site, backend in zip(sites, backends, strict=True):
            lines.append(VIRTUAL_HOST.format(address=site[7:], backend=backend.origin))
        (folder / "apache.conf").write_text("\n".join(lines))
        folder.chmod(0o755)
        apache = ["/usr/sbin/apache2", "-f", folder / "apache.conf", "-DFOREGROUND"]
        stack.enter_context(_serving(apache, sites[-1], folder / "apache.out", None))
        yield Saml(provider, sites, folder)


def _free_origin(number):
    with socket.create_server((f"127.0.0.{number}", 0)) as probe:
        return "http://{}:{}".format(*probe.getsockname())


def _write_keys(folder):
    pair = trustme.CA(key_type=trustme.KeyType.RSA)
    pair.private_key_pem.write_to_path(folder / "key.pem")
    pair.cert_pem.write_to_path(folder / "certificate.pem")


@contextmanager
def _serving(command, origin, log, environment):
    def is_listening():
        assert process.poll() is None, log.read_text()
        host, port = origin.removeprefix("http://").split(":")
        with socket.socket() as client:
            return client.connect_ex((host, int(port))) == 0

    with (
        log.open("w") as file,
        subprocess.Popen(command, stderr=file, env=environment, start_new_session=True) as process,
    ):
        try:
            eventually(is_listening)
            yield
        finally:
            process.terminate()
