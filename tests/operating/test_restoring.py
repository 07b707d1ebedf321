"""Cursors across a restore."""

from tests.http.api import Api, refused


def cursor_after(api, ids):
    with api.events("home") as stream:
        api.publish_ids("home/door", ids)
        return [stream.next("item") for _ in ids][-1].id


def test_a_cursor_from_after_the_backup_is_refused_for_good(store, new_store, tmp_path):
    api, backup = Api.of(store, "alice"), str(tmp_path / "backup")
    api.create("home/door")
    api.create("home/window")
    kept = cursor_after(api, "a")
    api.publish_ids("home/window", "b")
    store.run("backup", backup)
    undone = [cursor_after(api, "cd")]

    # The second round restores the same backup again, which undoes the first round too.
    for _ in range(2):
        restored = new_store(start=False)
        restored.run("restore", backup)
        there = Api(restored.start().http(None), api.jid, api.token)
        new = cursor_after(there, "efgh")
        there.publish_ids("home/window", "i")
        restored.restart()
        for cursor in undone:
            with refused("invalid_cursor", "restore"), there.events("home", after=cursor):
                pass
        for cursor, ids in [(kept, "befghi"), (new, "i")]:
            with there.events("home", after=cursor) as stream:
                assert stream.ids(len(ids)) == list(ids)
        undone.append(new)
