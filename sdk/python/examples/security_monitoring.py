"""Security monitoring on simulated devices: motion, an interpreter, a snapshot, a viewer.

After section 5.2.2 of Herman Li, The Impress Context Store (Waterloo, 2006). The parts know only
the store, so each could run on a machine of its own, and be away for a while.
"""

import asyncio
import itertools

from camera import event_interpreter, run

import ctxstore

MOTION = "office/motion"
SNAPSHOTS = "office/snapshot"


async def motion_detector(store: ctxstore.AsyncClient, interval: float) -> None:
    for event in itertools.cycle(["still", "motion", "still", "still", "still", "still"]):
        await store.publish(MOTION, {"event": event}, location={"room": "office"})
        await asyncio.sleep(interval)


async def image_viewer(store: ctxstore.AsyncClient, snapshots: ctxstore.AsyncStream) -> None:
    async for snapshot in snapshots:
        picture = await store.content(snapshot)
        reason, time = snapshot.attributes["reason"], snapshot.time.astimezone()
        print(f"viewer: {reason} at {time:%X}, a picture of {len(picture)} bytes", flush=True)


async def main(interval: float) -> None:
    async with ctxstore.AsyncClient() as store:
        await store.create_node(MOTION, "application/json", title="Motion detector (simulated)")
        await store.create_node(SNAPSHOTS, "image/png", title="Camera (simulated)", max_items=100)
        motion = await store.subscribe(MOTION, where="event = 'motion'", durable="office-camera")
        snapshots = await store.subscribe(SNAPSHOTS, durable="office-viewer")
        await asyncio.gather(
            motion_detector(store, interval),
            event_interpreter(store, motion, SNAPSHOTS),
            image_viewer(store, snapshots),
        )


if __name__ == "__main__":
    run(main, __doc__)
