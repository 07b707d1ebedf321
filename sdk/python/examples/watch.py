"""Prints the items below `home`. The next run continues where this one stopped."""

import asyncio
import contextlib

import ctxstore


async def main() -> None:
    async with ctxstore.AsyncClient(on_state=lambda state: print(state.value)) as store:
        async for item in await store.subscribe("home", durable="watch", start="last:10"):
            print(f"{item.time:%X} {item.node!r} {item.content!r}", flush=True)


with contextlib.suppress(KeyboardInterrupt):
    asyncio.run(main())
