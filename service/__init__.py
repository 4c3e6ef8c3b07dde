"""The optoloop service: REST routes, websockets, and one asyncio task a plant."""

import gc

from optoloop.service.settings import Settings

__all__ = ["Settings", "serve"]


def serve(settings: Settings | None = None) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    gc.disable()  # Modules leave little garbage, and looking for it takes a fifth of the start.
    try:
        # Imported here, so that the service's child processes start without the web framework.
        from optoloop.service.server import run_server
    finally:
        gc.freeze()
        gc.enable()
    run_server(settings or Settings())
