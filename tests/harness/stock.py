"""Private copies of Debian's stock configurations, with TLS, shapers and fail2ban left on.

They differ in ports, paths and the lines that the manual adds, and reach no other server.
"""

import json
import os
import re
import subprocess
from pathlib import Path
from typing import Any

from .process import LOOPBACK, TIMEOUT, free_port, wait_until
from .servers import DOMAIN, PASSWORD, Ejabberd, Prosody


def replace_once(text: str, old: str, new: str) -> str:
    if old not in text:
        raise RuntimeError(f"the stock configuration has no {old!r}")
    return text.replace(old, new, 1)


def _read_as_root(path: str) -> str:
    """Debian lets only root and the server's own group read it."""
    elevate = [] if os.access(path, os.R_OK) else ["sudo", "--non-interactive"]
    return subprocess.run(
        [*elevate, "cat", path], check=True, capture_output=True, text=True
    ).stdout


def self_signed(stem: Path, name: str, *, names_host: bool = True) -> Path:
    """Writes STEM.key and STEM.crt. Like the servers' own, the certificate is an authority."""
    certificate = stem.with_suffix(".crt")
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    command += ["-addext", f"subjectAltName=DNS:{name}"] if names_host else []
    files = ["-keyout", str(stem.with_suffix(".key")), "-out", str(certificate)]
    subprocess.run(command + files, check=True, capture_output=True)
    return certificate


class StockProsody(Prosody):
    requires_tls = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        (self.folder / "certs").mkdir()
        self.certificate = self_signed(self.folder / "certs" / DOMAIN, DOMAIN)

    def configuration(self) -> str:
        text = _read_as_root("/etc/prosody/prosody.cfg.lua")
        text = re.sub(r"/(run|var/log)/prosody", str(self.folder), text)
        text = re.sub(r'(?m)^Include .*|^.*to = "syslog".*', "", text)
        general, component, rest = self._documented("lua").partition("Component ")
        places = f"""
run_as_root = true
data_path = "{self.folder}"
interfaces = {{ "{LOOPBACK}" }}
c2s_ports = {{ {self.client_port} }}
s2s_ports = {{}}
"""
        return places + general + text + component + rest

    def register(self, account: str, password: str = PASSWORD) -> str:
        name = account.partition("@")[0]
        if name not in self._accounts:
            command = ["prosodyctl", "--config", str(self.folder / "prosody.cfg.lua"), "register"]
            subprocess.run(
                [*command, name, DOMAIN, password], check=True, capture_output=True, timeout=TIMEOUT
            )
            self._accounts.add(name)
        return f"{name}@{DOMAIN}"


class StockEjabberd(Ejabberd):
    requires_tls = True

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # As Debian makes it, it names no domain.
        self.certificate = self_signed(self.folder / "server", "ejabberd", names_host=False)

    def configuration(self) -> str:
        # The package makes its file in /etc from this one.
        text = Path("/usr/share/ejabberd/ejabberd.yml.example").read_text()
        both = self.folder / "ejabberd.pem"
        key = self.certificate.with_suffix(".key")
        both.write_text(key.read_text() + self.certificate.read_text())
        text = replace_once(text, "/etc/ejabberd/ejabberd.pem", str(both))
        text = text.replace('ip: "::"', f"ip: {LOOPBACK}")
        text = re.sub(
            r"(?m)^    port: (\d+)",
            lambda port: f"    port: {self.client_port if port[1] == '5222' else free_port()}",
            text,
        )
        text = replace_once(text, "\nlisten:\n", "\n" + self._documented("yaml"))
        return text + "\nacme:\n  auto: false\ns2s_access: none\n"

    def is_ready(self) -> bool:
        this_run = self.log[self._log_start :]
        ports = (self.client_port, self.component_port)
        return all(f"connections at {LOOPBACK}:{port} " in this_run for port in ports)

    def command(self) -> list[str]:
        # A nameless node takes no commands from ejabberdctl, so it looks for them in files.
        serve = """spawn(fun Loop() ->
            [begin {ok, [[N, H, P]]} = file:consult(F), ejabberd_auth:try_register(N, H, P),
                   file:delete(F) end || F <- filelib:wildcard("*.account")],
            timer:sleep(50), Loop() end)"""
        return [*super().command(), "-eval", serve]

    def register(self, account: str, password: str = PASSWORD) -> str:
        name = account.partition("@")[0]
        if name not in self._accounts:
            words = (f"<<{json.dumps(list(x.encode()))[1:-1]}>>" for x in (name, DOMAIN, password))
            draft = self.folder / "account.draft"
            draft.write_text(f"[{', '.join(words)}].\n")
            request = draft.rename(self.folder / "new.account")
            wait_until(lambda: not request.exists(), f"the account {name}")
            self._accounts.add(name)
        return f"{name}@{DOMAIN}"
