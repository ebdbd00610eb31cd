"""Print each library that users install, pinned to the oldest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

OUR_OWN_TOOLS = ("dev", "bench")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [listed for name, listed in project["optional-dependencies"].items() if name not in OUR_OWN_TOOLS]
for listed in (project["dependencies"], *extras):
    for requirement in listed:
        if not (floor := re.fullmatch(r"([\w.\[\],-]+)>=([\w.]+)[^;]*(;.*)?", requirement)):
            sys.exit(f"{requirement} needs a floor in pyproject.toml, as in numpy>=2.0")
        print(f"{floor[1]}=={floor[2]}{floor[3] or ''}")
