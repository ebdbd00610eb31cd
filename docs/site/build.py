"""Build the manual as a site with search, in build/docs/site. A broken link or anchor fails the build.

Run it from the root of the repository: python -m docs.site.build
"""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Any

from docs.site import reference

ROOT = Path(__file__).resolve().parents[2]
CONFIG = Path(__file__).with_name("zensical.toml")
# Code is matched first, so that what looks like a link inside it is left alone.
LINK = re.compile(r"(?P<code>`+).*?(?P=code)|\]\((?P<path>(?!\w+:)[^)#\s]+)", re.DOTALL)


def place(path: Path, root: Path) -> Path:
    """Where a file of the repository stands in the site. The README is its front page."""
    name = path.relative_to(root)
    if name.parts[0] == "docs":
        return name.relative_to("docs")
    return Path("index.md") if name == Path("README.md") else Path("files", f"{name}.txt")


def stage_page(page: Path, root: Path, pages: Path) -> None:
    """Copy a page and the files that it links to. Source files become text, which a browser shows."""

    def moved(link: re.Match[str]) -> str:
        if link["code"]:
            return link[0]
        target = (page.parent / link["path"]).resolve()
        if not (target.is_file() and target.is_relative_to(root)):
            raise SystemExit(f"{page.relative_to(root)} links to {link['path']}, which is no file of ours.")
        copy = pages / place(target, root)
        if copy.suffix != ".md":
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(target, copy)
        return f"]({place(target, root).as_posix()}"

    text = LINK.sub(moved, page.read_text(encoding="utf-8"))
    (pages / place(page, root)).write_text(text, encoding="utf-8")


def listed(nav: Any) -> set[str]:
    if isinstance(nav, str):
        return {nav}
    return set().union(*map(listed, nav.values() if isinstance(nav, dict) else nav))


def build(root: Path, config: Path, out: Path) -> int:
    """Returns the generator's exit code."""
    shutil.rmtree(out, ignore_errors=True)
    pages = out / "pages"
    pages.mkdir(parents=True)
    for page in [root / "README.md", *sorted((root / "docs").glob("*.md"))]:
        stage_page(page, root, pages)
    (pages / "reference.md").write_text(reference.page(), encoding="utf-8")

    nav = listed(tomllib.loads(config.read_text(encoding="utf-8"))["project"]["nav"])
    if odd := nav ^ {page.name for page in pages.glob("*.md")}:
        raise SystemExit(
            f"The nav of {config.name} must list each page, and no other: {', '.join(sorted(odd))}."
        )
    shutil.copyfile(config, out / "zensical.toml")
    return subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=out).returncode


if __name__ == "__main__":
    if code := build(ROOT, CONFIG, ROOT / "build/docs"):
        sys.exit(code)
    print("To read it: python3 -m http.server --bind 127.0.0.1 --directory build/docs/site")
