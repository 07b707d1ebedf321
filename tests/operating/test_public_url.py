"""A public URL with a path."""

import re

import httpx


def test_the_store_answers_with_and_without_the_path(new_store):
    store = new_store(flags=["--public-url", "http://context.example/lab/"])
    with httpx.Client(base_url=store.url, trust_env=False, follow_redirects=True) as browser:
        page = browser.get("/lab")
        assert page.url.path == "/lab/"
        files = re.findall(r'(?:src|href)="([^"]+)"', page.text)
        assert len(files) > 1
        for file in map(page.url.join, files):
            assert file.path.startswith("/lab/") and browser.get(file).is_success

        own_page = {"X-Requested-With": "ctxstore"}
        reply = browser.post("/lab/api/v1/session", json={"token": store.token()}, headers=own_page)
        assert "Path=/lab/api/v1/;" in reply.headers["set-cookie"]
        published = browser.post("/lab/api/v1/items/a/b?id=1", content="7", headers=own_page)
        assert published.json()["node"] == "a/b"
    assert store.http().get("/api/v1/content/a/b").text == "7"
