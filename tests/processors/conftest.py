from tests.http.conftest import api, other

__all__ = ["api", "other"]
