"""Starting the service on its addresses, and ending it."""

import asyncio
import signal
from contextlib import AsyncExitStack, suppress
from urllib.parse import urlsplit

from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.progress import log
from asrkit.server import http, wyoming
from asrkit.server.options import HTTP, WYOMING, ServeOptions
from asrkit.server.service import Service

_SECONDS_BETWEEN_LOOKS = 1.0


def addresses(options: ServeOptions) -> dict[str, tuple[str, int]]:
    """The host and port for each scheme. A port alone is on loopback."""
    given = {scheme: text for scheme, text in (("tcp", options.wyoming), ("http", options.http)) if text}
    found = {}
    for scheme, text in (given or {"tcp": WYOMING, "http": HTTP}).items():
        with suppress(ValueError):
            parts = urlsplit(f"//:{text}" if text.isdigit() else "//" + text.removeprefix(f"{scheme}://"))
            if parts.port is not None:
                found[scheme] = parts.hostname or "127.0.0.1", parts.port
        if scheme not in found:
            raise UsageError(f'"{text}" is not an address to listen at. Write {scheme}://HOST:PORT, or only the port.')
    return found


async def run(service: Service, places: dict[str, tuple[str, int]]) -> None:
    """Until SIGTERM or Ctrl-C. Replies that are being worked on are still sent."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with AsyncExitStack() as stack:
        for scheme, (host, port) in places.items():
            serving = wyoming.serving if scheme == "tcp" else http.serving
            try:
                bound = await stack.enter_async_context(serving(service, host, port))
            except OSError as error:
                raise InputError(f"cannot listen at {host}:{port} ({error.strerror}). Give another address.") from None
            log.info("listening at %s://%s:%d", scheme, f"[{host}]" if ":" in host else host, bound)
        while not stop.is_set():
            await service.current()
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _SECONDS_BETWEEN_LOOKS)
