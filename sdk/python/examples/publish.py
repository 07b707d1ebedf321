"""Publishes one reading. Set CTXSTORE_TOKEN, and CTXSTORE_URL unless the store is local."""

import ctxstore

store = ctxstore.Client()
store.publish("home/kitchen/temperature", 21.5)
