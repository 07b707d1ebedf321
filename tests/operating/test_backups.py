"""Backups that need no person."""

import pytest

from tests.harness import wait_until
from tests.http.api import Api
from tests.operating.support import doctor, metric


def schedule(folder, every, keep=2):
    return f'[backup]\nfolder = "{folder}"\nevery = "{every}"\nkeep = {keep}\n'


def test_they_are_made_and_rotated(new_store, database, tmp_path):
    folder = tmp_path / "backups"
    folder.mkdir()
    for name in ["ctxstore-20200101T000000Z.backup", ".ctxstore-scheduled-crashed", "mine.backup"]:
        (folder / name).write_text("old")
    store = new_store(None, database, config=schedule(folder, "1s"), start=False)
    found = doctor(store)["backups"]
    assert found["status"] == "failed" and "due every 1" in found["detail"]

    Api.of(store.start(), "alice").publish("door", "open")
    wait_until(lambda: store.log.count("backed up 1 item") >= 2, "two backups with the item")
    wait_until(lambda: metric(store, "backup_age_seconds") in range(60), "their age")
    assert doctor(store)["backups"]["status"] == "ok"
    store.stop()
    made = sorted(folder.glob("ctxstore-*"))
    assert len(made) == 2 and "20200101" not in made[0].name
    assert (folder / "mine.backup").exists()
    assert not (folder / ".ctxstore-scheduled-crashed").exists()
    assert made[-1].stat().st_mode & 0o777 == 0o600

    restored = new_store(start=False)
    restored.run("restore", str(made[-1]))
    assert Api.of(restored.start(), "alice").content("door").text == "open"


def test_a_failure_is_made_known(new_store, tmp_path):
    (tmp_path / "file").touch()
    config = 'admins = ["admin@localhost"]\n' + schedule(tmp_path / "file/backups", "1d")
    store = new_store(config=config)
    store.wait_for_log("cannot create the folder")
    wait_until(lambda: metric(store, "backup_age_seconds") == float("inf"), "the metric")
    assert "no backup yet" in Api.of(store, "admin").get("me")["warnings"][0]
    assert doctor(store)["backups"]["status"] == "failed"


@pytest.mark.parametrize(
    ("config", "advice"),
    [
        ('backup.every = "1d"', "need a folder"),
        (schedule("b", "often"), "`backup.every` in the configuration file"),
        (schedule("b", "1d", keep=0), "line 4"),
        ('log = "loud"', "`log` in the configuration file"),
        ('public_url = "example.org"', "`public_url` in the configuration file"),
    ],
)
def test_a_wrong_setting_in_the_file_is_blamed_on_the_file(new_store, config, advice):
    assert advice in doctor(new_store(config=config, start=False))["settings"]["detail"]


def test_a_sqlite_url_takes_no_options(new_store, tmp_path):
    store = new_store(None, f"sqlite://{tmp_path}/x.db?mode=rwc", start=False)
    with pytest.raises(RuntimeError, match="takes no options"):
        store.token()
    assert not list(tmp_path.iterdir())
