"""What both applications share: a simulated camera, and the interpreter that triggers it."""

import argparse
import asyncio
import contextlib
import random
import struct
import zlib
from collections.abc import Callable, Coroutine

import ctxstore

WIDTH, HEIGHT = 240, 160
WALL, FLOOR, FIGURE = b"\xd8\xd0\xbc", b"\x7a\x5c\x3e", b"\x2b\x2b\x33"


def take_picture() -> bytes:
    """A PNG of a simulated room, with a figure somewhere in it."""
    middle = random.randrange(20, WIDTH - 20)

    def row(y: int) -> bytes:
        half = int(max(100 - (y - 60) ** 2, 0) ** 0.5) or (13 if 72 <= y < 140 else 0)
        behind = WALL if y < 120 else FLOOR
        return (
            b"\0" + behind * (middle - half) + FIGURE * 2 * half + behind * (WIDTH - middle - half)
        )

    def chunk(kind: bytes, data: bytes) -> bytes:
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", WIDTH, HEIGHT, 8, 2, 0, 0, 0))
    pixels = chunk(b"IDAT", zlib.compress(b"".join(map(row, range(HEIGHT)))))
    return b"\x89PNG\r\n\x1a\n" + header + pixels + chunk(b"IEND", b"")


async def event_interpreter(
    store: ctxstore.AsyncClient, events: ctxstore.AsyncStream, snapshots: str
) -> None:
    """Takes a picture for each event, and says why and where."""
    async for event in events:
        await store.publish(
            snapshots,
            take_picture(),
            attributes={"reason": event.attributes["event"]},
            location=event.location,
            caused_by=event,
            # After a crash the event comes again. Its id keeps the picture from doubling.
            id=event.id,
            if_absent=True,
        )


def run(application: Callable[[float], Coroutine[None, None, None]], about: str | None) -> None:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("--interval", type=float, default=3, help="seconds between readings")
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(application(parser.parse_args().interval))
