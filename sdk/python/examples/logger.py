"""Publishes the numbers on standard input, one a line, also while the store is out of reach."""

import sys

import ctxstore

with ctxstore.Client() as store, store.outbox("readings.outbox") as outbox:
    for line in sys.stdin:
        outbox.publish("home/cellar/humidity", float(line), attributes={"unit": "%RH"})
        print("kept", line.strip(), flush=True)
    for item in outbox.rejected():
        print(f"refused: the reading of {item.time}: {item.error}")
