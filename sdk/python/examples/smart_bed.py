"""The smart bed on simulated devices: pressure, a bed-empty event, a snapshot, a nurse's alert.

After section 5.2.3 of Herman Li, The Impress Context Store (Waterloo, 2006). The camera and its
interpreter are those of security monitoring, unchanged.
"""

import asyncio
import itertools
import random

from camera import event_interpreter, run

import ctxstore

PRESSURE = "ward/room1/bed/pressure"
EVENTS = "ward/room1/bed/events"
SNAPSHOTS = "ward/room1/snapshot"
ALERTS = "ward/alerts"

#: Kilograms on the strips under the head, the trunk and the legs.
LYING, SITTING, EMPTY = (6, 42, 18), (0, 55, 8), (0, 0, 0)
OCCUPIED_KG = 10


async def bed(store: ctxstore.AsyncClient, interval: float) -> None:
    for posture in itertools.cycle([LYING, LYING, SITTING, *[EMPTY] * 3, SITTING, *[LYING] * 6]):
        head, trunk, legs = (round(abs(random.gauss(load, 0.4)), 1) for load in posture)
        strips = {"head": head, "trunk": trunk, "legs": legs}
        await store.publish(PRESSURE, strips, location={"room": "1"})
        await asyncio.sleep(interval)


async def bed_interpreter(store: ctxstore.AsyncClient, readings: ctxstore.AsyncStream) -> None:
    last = await store.latest(EVENTS)
    state = last.content["event"] if last else None
    async for reading in readings:
        event = "bed-occupied" if sum(reading.content.values()) > OCCUPIED_KG else "bed-empty"
        if event != state:
            state = event
            await store.publish(
                EVENTS,
                {"event": event},
                time=reading.time,
                location=reading.location,
                caused_by=reading,
                id=reading.id,
                if_absent=True,
            )


async def nurses_station(store: ctxstore.AsyncClient, snapshots: ctxstore.AsyncStream) -> None:
    async for snapshot in snapshots:
        alert = f"The patient in room {(snapshot.location or {})['room']} has left the bed"
        await store.publish(ALERTS, alert, caused_by=snapshot, id=snapshot.id, if_absent=True)
        print(f"nurse: {alert}", flush=True)


async def main(interval: float) -> None:
    async with ctxstore.AsyncClient() as store:
        await store.create_node(PRESSURE, "application/json", title="Bed pressure (simulated)")
        await store.create_node(EVENTS, "application/json", title="Bed events")
        await store.create_node(SNAPSHOTS, "image/png", title="Camera (simulated)", max_items=100)
        await store.create_node(ALERTS, "text/plain", title="Alerts for the nurses")
        readings = await store.subscribe(PRESSURE, durable="bed-interpreter")
        empty = await store.subscribe(EVENTS, where="event = 'bed-empty'", durable="ward-camera")
        snapshots = await store.subscribe(SNAPSHOTS, durable="nurses-station")
        await asyncio.gather(
            bed(store, interval),
            bed_interpreter(store, readings),
            event_interpreter(store, empty, SNAPSHOTS),
            nurses_station(store, snapshots),
        )


if __name__ == "__main__":
    run(main, __doc__)
