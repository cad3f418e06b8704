"""The manual's commands and programs run as printed, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest
import reference
from gnuradio.multiband import load_plan
from signals import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def listings(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), re.M | re.S)


def follow(name, folder):
    """Everything that the page's listings print."""
    for needed in ("run", "examples"):
        (folder / needed).symlink_to(ROOT / needed)
    printed = ""
    for language, text in listings(ROOT / name, "sh|python"):
        lines = [[sys.executable, "-c", text]]
        if language == "sh":
            lines = [shlex.split(line, comments=True) for line in text.splitlines()]
        for line in lines:
            if line != ["./run", "test"]:
                result = subprocess.run(line, cwd=folder, capture_output=True, text=True)
                assert result.returncode == 0, f"{line}: {result.stderr}"
                printed += result.stdout
    return printed


def test_the_readme(tmp_path):
    follow("README.md", tmp_path)
    assert (tmp_path / "demo.png").stat().st_size > 10000


def test_the_tutorial(tmp_path):
    follow("docs/tutorial.md", tmp_path)
    assert {"room.png", "room.s2p", "waveform", "loop.npz", "cell.npz"} <= {
        path.name for path in tmp_path.iterdir()
    }


def test_the_library_example_finds_its_two_paths(tmp_path):
    delays_ns = [
        float(line.split()[0]) for line in follow("docs/library.md", tmp_path).splitlines()
    ]
    assert delays_ns == pytest.approx([100, 130], abs=1)


def test_the_dry_runs_and_the_plan_file(tmp_path):
    (tmp_path / "cell").mkdir()
    assert "carriers 0, 1, 2" in follow("docs/cells.md", tmp_path / "cell")
    assert "serial=00000004" in follow("docs/radios.md", tmp_path)
    ((_, text),) = listings(ROOT / "docs/formats.md", "yaml")
    (tmp_path / "plan.yaml").write_text(text)
    assert load_plan(tmp_path / "plan.yaml").carriers[1].masked_tones == (0,)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run ./run reference"


def test_the_manual_names_only_files_that_exist():
    for page in PAGES:
        for name in re.findall(r"`((?:\w+/)+\w+\.py)`", page.read_text()):
            assert (ROOT / name).exists() or (ROOT / "python/multiband" / name).exists(), name
