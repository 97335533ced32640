"""The README and the tutorial do what they say, and the manual's links lead somewhere."""

import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest
from cases import EXAMPLES, ROOT

from freefront.inputs.case import SECTIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def follow_console(block, command):
    for step in block.split("$ ")[1:]:
        line, *shown = step.splitlines()
        program, *arguments = shlex.split(line)
        done = command(*arguments)
        assert (program, done.status) == ("freefront", 0), done.err
        assert set(shown) <= set(done.out.splitlines()), done.out


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        pytest.param("docs/fitting-tutorial.md", marks=pytest.mark.slow),
    ],
)
def test_every_code_block_runs_and_prints_what_is_shown(command, page):
    Path("invading.toml").unlink()
    blocks = re.findall(
        r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE
    )
    assert len(blocks) > 3
    for language, block in blocks:
        if language == "toml":
            Path(block.split()[1]).write_text(block)
        elif language == "python":
            Path("block.py").write_text(block)
            runpy.run_path("block.py")
            assert Path(re.search(r'plot\("(.*)"\)', block)[1]).stat().st_size > 5000
        elif language == "console":
            follow_console(block, command)
        else:  # make's targets include this very test, so only see that they resolve
            for line in block.splitlines():
                words = shlex.split(line, comments=True)
                assert words[0] == "make"
                subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], link


def test_every_key_is_documented():
    reference = (ROOT / "docs" / "case-file.md").read_text()
    for section, kind in SECTIONS.items():
        for name in (f"[{section}]", *kind.__dataclass_fields__):
            assert f"`{name}`" in reference


def test_the_gallery_shows_every_example_with_a_question_and_a_source():
    sections = re.split(r"^##+ ", (ROOT / "docs" / "gallery.md").read_text(), flags=re.MULTILINE)
    entries = {text.split("`")[1]: text for text in sections if text.startswith("`")}
    names = {path.stem for path in EXAMPLES.glob("*.toml")}
    assert set(entries) == names == {path.stem for path in ROOT.glob("docs/images/gallery/*")}
    for name, text in entries.items():
        assert all(part in text for part in (f"(images/gallery/{name}.png)", "?**", "Source:")), (
            name
        )
