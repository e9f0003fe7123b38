"""Links. A new one is a file that implements `Link`, and an entry in `LINKS`."""

from clmodel._core.curve.links.base import Link
from clmodel._core.curve.links.logit import LOGIT

LINKS: dict[str, Link] = {link.name: link for link in (LOGIT,)}

__all__ = ["LINKS", "LOGIT", "Link"]
