"""The commands behind a reverse proxy that adds TLS."""

import http.server
import ssl
import subprocess
import threading

import pytest

from tests.cli.shell import UNAVAILABLE


@pytest.fixture
def proxy(cli_store, tmp_path):
    """The address of a proxy for GET requests below /ctx, and its self-signed certificate."""
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=proxy"
    extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request.split(), *extensions.split(), *files], check=True)

    class Forwarding(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            token = {"Authorization": self.headers["Authorization"]}
            reply = cli_store.http(None).get(self.path.removeprefix("/ctx"), headers=token)
            self.send_response(reply.status_code)
            self.send_header("Content-Length", len(reply.content))
            self.end_headers()
            self.wfile.write(reply.content)

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with http.server.HTTPServer(("127.0.0.1", 0), Forwarding) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever).start()
        yield f"https://127.0.0.1:{server.server_port}/ctx/", certificate
        server.shutdown()


def test_a_certificate_must_be_trusted(cli, node, proxy):
    url, certificate = proxy
    cli("publish", node, "21.5")
    assert "certificate" in cli.fails(UNAVAILABLE, "get", node, "--url", url)
    assert cli("get", node, "--url", url, env={"SSL_CERT_FILE": str(certificate)}) == "21.5"
