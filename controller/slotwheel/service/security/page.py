"""The web page's check of its visitors' certificates."""

import ssl

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from slotwheel.service.security.guard import Guard
from slotwheel.service.settings import Access, Denied


def readers_only(guard: Guard) -> Middleware:
    """Each request is checked, since a browser keeps its connection past a revocation."""

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        connection = request.get_extra_info("ssl_object")
        shown = connection.getpeercert(binary_form=True) if connection else None
        try:
            guard.check(ssl.DER_cert_to_PEM_cert(shown).encode() if shown else None, Access("read"))
        except Denied as denial:
            raise web.HTTPForbidden(text=f"Denied: {denial}.\n") from None
        return await handler(request)

    return check
