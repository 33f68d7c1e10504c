"""The code in the README and the docs runs, and their links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pyomo.version import version_info

from pyomo_mal.plugin.registration import NEWER_INTERFACE_SINCE

HAS_NEWER_INTERFACE = version_info >= NEWER_INTERFACE_SINCE
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


RUNNABLE = [page for page in PAGES if blocks(page, "python") and page.name != "frameworks.md"]  # see test_recipes.py


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_python_blocks_of_a_page_run_in_order_and_print_what_it_shows(page, tmp_path):
    code = [block for block in blocks(page, "python") if HAS_NEWER_INTERFACE or "pyomo.contrib.solver" not in block]
    (tmp_path / "page.py").write_text("\n".join(code), "utf-8")
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "page.py"], cwd=tmp_path, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    for shown in blocks(page, "text"):
        assert shown in done.stdout


@pytest.mark.parametrize(
    "name, files",
    [
        ("README.md", ["front.html", "front.png"]),
        ("docs/start/installing.md", []),
        ("docs/reference/command.md", ["front.mal"]),
    ],
)
def test_the_commands_of_a_page(name, files, tmp_path):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    for arguments in re.findall(r"pyomo-mal (.*)", "".join(blocks(ROOT / name, "sh"))):
        subprocess.run([sys.executable, "-m", "pyomo_mal.cli", *shlex.split(arguments)], cwd=tmp_path, check=True)
    assert all((tmp_path / file).stat().st_size for file in files)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
