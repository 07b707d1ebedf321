"""Private copies of Debian's stock configurations, with TLS, shapers and fail2ban left on."""

import subprocess
from pathlib import Path


def self_signed(stem: Path, name: str, *, names_host: bool = True) -> Path:
    """Writes STEM.key and STEM.crt. Like the servers' own, the certificate is an authority."""
    certificate = stem.with_suffix(".crt")
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    command += ["-addext", f"subjectAltName=DNS:{name}"] if names_host else []
    files = ["-keyout", str(stem.with_suffix(".key")), "-out", str(certificate)]
    subprocess.run(command + files, check=True, capture_output=True)
    return certificate
