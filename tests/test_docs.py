"""Runs the examples in the README and the manual, a page at a time, in a folder of its own."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
import typer.main

import fastfuse as ff
from fastfuse.cli.main import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block may name the file that it is, or be marked as needing what the tests do not have.
BLOCK = re.compile(r"^(?:<!-- (.*?) -->\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUN = [page for page in PAGES if re.search(r"^(>>>|fastfuse) ", page.read_text(), re.MULTILINE)]


@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_the_examples_work(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("example", "demo")
    names, printed = {}, ""
    for mark, language, text in BLOCK.findall(page.read_text()):
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(text)
        elif mark == "output":
            assert set(map(str.strip, text.splitlines())) <= set(
                map(str.strip, printed.splitlines())
            )
        elif mark != "not run" and language == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
            names = test.globs
        elif mark != "not run" and language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                if line.startswith("fastfuse "):
                    printed = cli(*shlex.split(line, comments=True)[1:]).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("api.md", "cli.md"))
    commands = typer.main.get_command(app).commands
    flags = {flag for c in commands.values() for p in c.params for flag in p.opts if flag[0] == "-"}
    assert [name for name in (*ff.__all__, *commands, *flags) if f"`{name}" not in text] == []
