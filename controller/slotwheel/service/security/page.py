"""The web page's check of its visitors' certificates."""

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from slotwheel.service.security.guard import Guard
from slotwheel.service.settings import Access, Denied
from slotwheel_agent.pki.peers import shown_by_client


def readers_only(guard: Guard) -> Middleware:
    """Each request is checked, since a browser keeps its connection past a revocation."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        connection = request.get_extra_info("ssl_object")
        try:
            guard.check(shown_by_client(connection) if connection else b"", Access("read"))
        except Denied as denial:
            raise web.HTTPForbidden(text=f"Denied: {denial}.\n") from None
        return await handler(request)

    return check
