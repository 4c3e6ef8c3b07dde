"""Who may read and who may steer: tokens, and the Host and Origin checks that keep web pages out."""

import hmac
from urllib.parse import parse_qs, urlsplit

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from optoloop.errors import quote
from optoloop.service.problems import problem
from optoloop.service.settings import Settings, is_loopback

_GUARDED = ("/v1", "/metrics")


def _listed(text: str) -> set[str]:
    return {item.strip().lower().rstrip("/") for item in text.split(",") if item.strip()}


def _matches(offered: str, token: SecretStr | None) -> bool:
    return token is not None and hmac.compare_digest(offered.encode(), token.get_secret_value().encode())


def _only_reads(scope: Scope, query: dict[str, list[str]]) -> bool:
    if scope["type"] == "http":
        return scope["method"] in ("GET", "HEAD")
    return scope["path"].startswith("/v1/plants/") and set(query.get("role", [])) <= {"observer"}


class Access:
    """ASGI middleware, for REST and websockets alike."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._hosts = _listed(settings.allowed_hosts)
        self._origins = _listed(settings.allowed_origins)
        # Off loopback the service cannot know its own names, and the token does this check's work.
        self._any_host = not self._hosts and not is_loopback(settings.host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            refusal = self._check_page(headers) or self._check_token(scope, headers)
        await (refusal or self._app)(scope, receive, send)

    def _check_page(self, headers: Headers) -> Response | None:
        host = headers.get("host", "").lower()
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            name = ""
        if not (self._any_host or is_loopback(name) or name in self._hosts):
            detail = f"Host: {quote(host)} is not a name of this service. Add it to OPTOLOOP_ALLOWED_HOSTS."
            return problem(403, "bad_host", detail)
        origin = headers.get("origin", "").lower()
        if origin and origin not in (f"http://{host}", f"https://{host}") and origin not in self._origins:
            detail = (
                f"Origin: Pages from {quote(origin)} may not use this service. See OPTOLOOP_ALLOWED_ORIGINS."
            )
            return problem(403, "bad_origin", detail)
        return None

    def _check_token(self, scope: Scope, headers: Headers) -> Response | None:
        if self._settings.token is None or not scope["path"].startswith(_GUARDED):
            return None
        query = parse_qs(scope["query_string"].decode("latin-1"))
        scheme, _, offered = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            # A browser cannot put a header on a websocket.
            offered = query.get("token", [""])[0] if scope["type"] == "websocket" else ""
        if _matches(offered.strip(), self._settings.token):
            return None
        if not _matches(offered.strip(), self._settings.read_token):
            detail = (
                "The token is missing or wrong. Send `Authorization: Bearer TOKEN`, or set OPTOLOOP_TOKEN."
            )
            return problem(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})
        if _only_reads(scope, query):
            return None
        return problem(403, "read_only", "This token may only observe. Use the full token to start or steer.")
