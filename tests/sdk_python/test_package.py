"""The package as pip installs it, and its public surface."""

import inspect
import os
import shutil
import subprocess
import sys

import pytest

import ctxstore
from tests.harness import ROOT

PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
# httpx and the build backend are installed already, so no registry is needed.
OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation")


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT / "sdk/python")
    return next(folder.glob("ctxstore-*-py3-none-any.whl"))


def git_url(folder):
    caches = shutil.ignore_patterns("__pycache__", ".*")
    shutil.copytree(ROOT / "sdk/python", folder / "sdk/python", ignore=caches)
    env = {"PATH": os.environ["PATH"], "HOME": str(folder)}
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@localhost")
    for arguments in (["init"], ["add", "."], ["commit", "--message", "The SDK"]):
        run(*git, *arguments, cwd=folder, env=env)
    return f"git+{folder.as_uri()}#subdirectory=sdk/python"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_it_installs_and_works_outside_the_checkout(source, shared_store, client, node, tmp_path):
    site = tmp_path / "site"
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, source(tmp_path / "source"))
    assert (site / "ctxstore/py.typed").is_file()
    settings = {"CTXSTORE_URL": shared_store.url, "CTXSTORE_TOKEN": shared_store.token("alice")}
    program = f"import ctxstore as c; c.Client().publish({node!r}, 7); print(c.__file__)"
    env = os.environ | settings | {"PYTHONPATH": str(site)}
    assert run(sys.executable, "-c", program, env=env, cwd=tmp_path).startswith(str(site))
    assert client.latest(node).value == 7


def surface(cls):
    members = inspect.getmembers(cls)
    return {name: member for name, member in members if not name.startswith("_")}


@pytest.mark.parametrize("name", [name for name in ctxstore.__all__ if name.startswith("Async")])
def test_blocking_and_asyncio_classes_match_and_are_documented(name):
    ours, theirs = surface(getattr(ctxstore, name[5:])), surface(getattr(ctxstore, name))
    assert ours.keys() == theirs.keys()
    for key, member in ours.items():
        assert member.__doc__, key
        assert member.__doc__ == theirs[key].__doc__
        assert isinstance(member, property) or member.__wrapped__ is theirs[key]


def test_both_clients_take_the_same_arguments():
    assert inspect.signature(ctxstore.Client) == inspect.signature(ctxstore.AsyncClient)
