"""The browser console: its pages, its ready-made experiments, and the stream that it draws from."""

from fastapi import FastAPI

from optoloop.service.console import display, experiments, pages

__all__ = ["install"]


def install(app: FastAPI) -> None:
    app.router.routes[:] = [
        each for each in app.router.routes if getattr(each, "path", "") != app.openapi_url
    ]
    for module in (display, experiments, pages):
        app.include_router(module.router)
    app.mount("/console", pages.Assets())
