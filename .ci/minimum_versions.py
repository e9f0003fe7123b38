"""Print pip constraints that pin each requirement in pyproject.toml to its declared minimum."""

import re
import sys
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
needed = project["dependencies"] + extras["plot"]
for requirement in needed + extras["test"]:
    if bound := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
    elif requirement in needed:
        sys.exit(f"Write {requirement!r} in pyproject.toml as name>=version.")
