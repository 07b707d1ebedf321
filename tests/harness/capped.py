"""A store whose memory is capped and watched."""

import resource
from typing import Self

from .store import Store

KIB, MIB = 1 << 10, 1 << 20
#: No test may take the store's resident memory above this.
RESIDENT_CAP = 256 * MIB
#: Allocations fail here, so that a fault ends the store and not the machine.
#: The allocator reserves a gibibyte at a time, which counts although it is not used.
ALLOCATION_CAP = 2560 * MIB


class CappedStore(Store):
    def start(self, *, wait: bool = True) -> Self:
        # Each thread's stack counts as allocated, so their number must not follow the machine.
        self.env["TOKIO_WORKER_THREADS"] = "2"
        super().start(wait=wait)
        resource.prlimit(self.process.pid, resource.RLIMIT_DATA, (ALLOCATION_CAP, ALLOCATION_CAP))
        return self

    @property
    def peak(self) -> int:
        """The most resident bytes since the start."""
        return self.memory("VmHWM")

    def check_healthy(self) -> None:
        assert self.running and "panicked at" not in self.log, self.log[-4000:]
        assert self.peak < RESIDENT_CAP, f"the store took {self.peak // MIB} MiB"
        assert self.is_ready()
        client = self.http("bystander")
        client.post("/api/v1/items/bystander", content="21.5").raise_for_status()
        assert client.get("/api/v1/content/bystander").text == "21.5"
