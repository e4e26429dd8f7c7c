"""Runs the manual's `python` and `sh` snippets, and parses the commands in its `console` ones."""

import re
import shlex
import subprocess
import sys

import pytest
from gnuradio import mpe
from gnuradio.mpe import cli
from support import COMMAND, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def having(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if snippets(page, language)], ids=lambda page: page.name
    )


@having("python")
def test_python_snippets_run(page, tmp_path):
    subprocess.run([sys.executable, "-c", "\n".join(snippets(page, "python"))], cwd=tmp_path, check=True, timeout=200)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_api_page_names_every_method():
    page = (ROOT / "docs/api.md").read_text()
    assert all(f"`{method}`" in page for method in (*mpe.PRECODERS, *mpe.SELECTORS))
