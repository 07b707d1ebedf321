"""The manual's shell examples run, page by page, on a store where the README's have run."""

import os
import re
import subprocess

import pytest

from tests.harness import ROOT, TIMEOUT, executable

PAGES = "alerts architecture backup cli devices history http import influxdb keeping model"
PAGES += " operating privacy processors search sources storage"
#: A block with one of these installs something, or needs another server or program.
ELSEWHERE = re.compile(r"(?m)^(sudo|scripts/|cargo|pip|npm|influx )|--(xmpp-|mqtt|topic|webhook)")
#: The test starts the server, and these lines last until Ctrl-C or only pass time.
REWRITES = [
    (r"(?m)^ctxstore serve.*", ""),
    (r"(?m)^(ctxstore watch (?!.*--for)[^#\n]*)", r"\1 --for 0.1s "),
    (r"(?m)^(curl .* -N \S+/events/[^?\s]*)$", r"\1?duration=0.1"),
]
# A line that follows a pause waits for the store, which takes longer on a busy machine.
AFTER_PAUSE = re.compile(r"(?m)^sleep \d+\n(.+?)(?: +#.*)?$")
PRELUDE = """
set -e
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
curl() { command curl --fail-with-body --noproxy '*' "$@"; }
"""


def script(page):
    blocks = re.findall(r"(?ms)^```sh\n(.*?)^```", (ROOT / page).read_text())
    text = "".join(block for block in blocks if not ELSEWHERE.search(block))
    assert text, f"{page} has no example that can run"
    for pattern, replacement in REWRITES:
        text = re.sub(pattern, replacement, text)
    return AFTER_PAUSE.sub(r"until \1; do sleep 0.1; done", text)


@pytest.mark.parametrize("page", PAGES.split())
def test_the_examples_run(page, new_store, tmp_path):
    store = new_store()
    text = PRELUDE + script("README.md") + script(f"docs/{page}.md")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/ctxstore").symlink_to(executable())
    env = store.environment() | {"CTXSTORE_URL": store.url, "CTXSTORE_DATABASE": store.database}
    env["PATH"] = f"{tmp_path}/bin:{os.environ['PATH']}"
    with (tmp_path / "output").open("w+") as output:
        done = subprocess.run(
            ["bash", "-c", text.replace("http://127.0.0.1:8060", store.url)],
            cwd=tmp_path,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            timeout=4 * TIMEOUT,
        )
    assert done.returncode == 0, (tmp_path / "output").read_text(errors="replace")[-3000:]


def test_every_link_between_pages_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
        return {"", *(re.sub(r"[^\w\- ]", "", x).lower().replace(" ", "-") for x in titles)}

    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if target.suffix == ".md":
                assert anchor in anchors(target), f"{page.name} links to {path}#{anchor}"
