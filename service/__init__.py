"""The optoloop service: REST routes, websockets, and one asyncio task a plant."""

from optoloop.service.settings import Settings

__all__ = ["Settings", "serve"]


def serve(settings: Settings | None = None) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    # Imported here, so that the service's child processes start without the web framework.
    from optoloop.service.server import run_server

    run_server(settings or Settings())
