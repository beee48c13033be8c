"""Options of the service."""

from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from asrkit.runtime.errors import UsageError
from asrkit.runtime.options import Options, option

WYOMING = "tcp://127.0.0.1:10300"
HTTP = "127.0.0.1:8000"


@dataclass(frozen=True)
class ServeOptions(Options):
    wyoming: str | None = option(None, f"Speak Wyoming at this address. Without it and --http, at {WYOMING}.")
    http: str | None = option(None, f"Speak OpenAI's interface at this address. Without it and --wyoming, at {HTTP}.")
    language: str | None = option(None, "The language to announce, in place of the templates' own, or else en.")
    max_clients: int = option(16, "Most Wyoming connections and HTTP requests at one time.", least=1, most=1000)
    max_seconds: float = option(300.0, "Longest audio to transcribe.", above=0, most=21600)
    max_mb: float = option(25.0, "Largest upload, and largest Wyoming event, in megabytes.", above=0)
    idle_seconds: float = option(30.0, "Longest wait for a client's next event, or for its upload.", above=0)


def addresses(options: ServeOptions) -> dict[str, tuple[str, int]]:
    """The host and port for each scheme. A port alone is on loopback."""
    given = {scheme: text for scheme, text in (("tcp", options.wyoming), ("http", options.http)) if text}
    found = {}
    for scheme, text in (given or {"tcp": WYOMING, "http": HTTP}).items():
        with suppress(ValueError):
            parts = urlsplit(f"//:{text}" if text.isdigit() else "//" + text.removeprefix(f"{scheme}://"))
            if parts.port is not None:
                found[scheme] = (parts.hostname or "127.0.0.1").encode("idna").decode(), parts.port
        if scheme not in found:
            raise UsageError(f'"{text}" is not an address to listen at. Write PORT, HOST:PORT or [IPV6]:PORT.')
    return found
