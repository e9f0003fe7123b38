"""Links. A new one is a file that implements `Link`, and an entry in `LINKS`."""

from clmodel._core.curve.links.base import Link, relative_width, tail_reach
from clmodel._core.curve.links.cauchit import CAUCHIT
from clmodel._core.curve.links.cloglog import CLOGLOG, LOGLOG
from clmodel._core.curve.links.logit import LOGIT
from clmodel._core.curve.links.probit import PROBIT

LINKS: dict[str, Link] = {link.name: link for link in (LOGIT, PROBIT, CLOGLOG, LOGLOG, CAUCHIT)}

__all__ = ["LINKS", "LOGIT", "Link", "relative_width", "tail_reach"]
