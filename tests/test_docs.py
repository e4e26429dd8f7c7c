"""Runs the manual's `python` and `sh` snippets, parses the commands in its `console` ones, and follows its links."""

import itertools
import re
import shlex
import subprocess
import sys

import pytest
from gnuradio import mpe
from gnuradio.mpe import cli
from support import COMMAND, ROOT

README = ROOT / "README.md"
REFERENCE = ROOT / "docs/reference"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def name(page):
    return str(page.relative_to(ROOT))


def snippets(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def having(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if snippets(page, language)], ids=name)


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def links(page, text=None):
    """Return the file and the anchor of each link on a page, or in a part of its text."""
    found = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page) if text is None else text)
    return [((page.parent / target).resolve() if target else page, anchor) for target, anchor in found]


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@having("python")
def test_python_snippets_run(page, tmp_path, monkeypatch):
    """Each page has a namespace of its own, but shares this process's imports and compiled kernels."""
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(snippets(page, "python")), f"<{name(page)}>", "exec"), {})


@having("sh")
def test_shell_snippets_run(page, tmp_path):
    script = "".join(snippets(page, "sh")).replace("./run python", shlex.quote(sys.executable))
    script = script.replace("./run", shlex.join(COMMAND))
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, check=True, timeout=200)


def test_commands_that_need_radios_or_minutes_at_least_parse():
    lines = [line for page in PAGES for snippet in snippets(page, "console") for line in snippet.splitlines()]
    commands = [
        words[1:] for line in lines if (words := shlex.split(line, comments=True))[:1] in (["gr-mpe"], ["./run"])
    ]
    commands = [words for words in commands if words and words[0] not in ("test", "companion")]
    assert len(commands) > 10
    for words in commands:
        cli.build_parser(words[0]).parse_args(words)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        if anchor:
            assert anchor in anchors(target)


def test_every_page_is_in_the_readme_or_the_references_index():
    listed = {target for index in (README, REFERENCE / "README.md") for target, _ in links(index)}
    assert set(PAGES) - listed <= {README}


def test_each_page_of_the_guide_ends_with_a_link_to_the_next():
    rows = re.findall(r"^\| \d+ \|.*", README.read_text(), re.MULTILINE)
    guide = [target for row in rows for target, _ in links(README, row)]
    assert len(guide) > 1
    for page, following in itertools.pairwise([*guide, REFERENCE / "README.md"]):
        last_line = page.read_text().splitlines()[-1]
        assert links(page, last_line) == [(following, "")]


def test_the_api_page_names_every_method():
    page = (REFERENCE / "api.md").read_text()
    assert all(f"`{method}`" in page for method in (*mpe.PRECODERS, *mpe.SELECTORS))
