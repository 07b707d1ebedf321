"""Runs the shell examples of the manual."""

import os
import re
import subprocess
from collections.abc import Mapping
from pathlib import Path

from tests.harness import ROOT, TIMEOUT, Store, executable, free_port

#: A block with one of these installs something, or reads a file of the system.
ELSEWHERE = re.compile(r"(?m)^(sudo (?!-u postgres)|scripts/|cargo|pip|npm)")
#: These lines would last until Ctrl-C.
REWRITES = [
    (r"(?m)^ctxstore serve([^#&\n]*).*", r"serve_until_ready\1"),
    (r"(?m)^(ctxstore watch (?!.*--(?:for|count))[^#\n]*)", r"\1 --for 0.1s "),
    (r"(?m)^(curl .* -N \S+/events/[^?\s]*)$", r"\1?duration=0.1"),
]
# A line that follows a pause waits for the store, which takes longer on a busy machine.
AFTER_PAUSE = re.compile(r"(?m)^sleep \d+\n(.+?)(?: +#.*)?$")
# The test has started the store that the examples use. One that they start runs beside it.
PRELUDE = """
set -e
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
curl() { command curl --fail-with-body --noproxy '*' "$@"; }
sudo() { printf 'password\\npassword\\n' | "${@:3}"; }
serve_until_ready() {
    CTXSTORE_HTTP=$SPARE_ADDRESS CTXSTORE_DATABASE=sqlite://spare.db ctxstore serve "$@" &
    until curl -s "http://$SPARE_ADDRESS/readyz" || curl -sk "https://$SPARE_ADDRESS/readyz"; do
        kill -0 $! && sleep 0.05 || return
    done
    kill $! && wait $!
}
"""


def script(page: str) -> str:
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", (ROOT / page).read_text())
    text = "".join(block for block in blocks if not ELSEWHERE.search(block))
    assert text, f"{page} has no example that can run"
    for pattern, replacement in REWRITES:
        text = re.sub(pattern, replacement, text)
    return AFTER_PAUSE.sub(r"until \1; do sleep 0.1; done", text)


def run_examples(
    page: str, store: Store, folder: Path, replace: Mapping[str, str] = {}, **variables: str
) -> str:
    """Runs the README's and then the page's, and returns their output.

    `replace` puts the test's own servers in place of those that the page names.
    """
    text = script("README.md") + script(f"docs/{page}.md")
    for old, new in {"http://127.0.0.1:8060": store.url, **replace}.items():
        assert old in text
        text = text.replace(old, new)
    assert not re.search(r"--http (?!\$SPARE_ADDRESS)", text), "it must listen on loopback"
    (folder / "bin").mkdir()
    (folder / "bin/ctxstore").symlink_to(executable())
    env = store.environment() | {"CTXSTORE_URL": store.url, "CTXSTORE_DATABASE": store.database}
    env |= {
        "PATH": f"{folder}/bin:{os.environ['PATH']}",
        "SPARE_ADDRESS": f"127.0.0.1:{free_port()}",
    }
    with (folder / "output").open("w+") as output:
        done = subprocess.run(
            ["bash", "-c", PRELUDE + text],
            cwd=folder,
            env=env | variables,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            timeout=4 * TIMEOUT,
            # Without a terminal, programs read passwords from their input.
            start_new_session=True,
        )
    printed = (folder / "output").read_text(errors="replace")
    assert done.returncode == 0, printed[-3000:]
    return printed
