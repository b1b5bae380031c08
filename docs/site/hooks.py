"""MkDocs calls these functions. They add what the site has beyond the Markdown pages.

Those are the README, the changelog, the tutorial, the reference, and a page for each source file
that a page links to. Formulas become MathML, so the site needs no script or font from elsewhere.
"""

import html
import posixpath
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from typer.main import get_command
from typer.testing import CliRunner

from mec_bench.cli import app

ROOT = Path(__file__).parents[2]
PACKAGES = ["mec_gym", "oracle", "baselines", "baselines.rl", "mec_bench"]
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)([^)#\s]+)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    tutorial, resources = MarkdownExporter().from_filename(ROOT / "docs" / "tutorial.ipynb")
    pages = {
        "index.md": LINK.sub(r"../\1", read("README.md")),
        "changelog.md": LINK.sub(r"../\1", read("CHANGELOG.md")),
        "tutorial.md": re.sub("<table .*>", "<table>", tutorial),  # The theme styles plain tables.
        "commands.md": commands(),
        **{f"api/{package}.md": reference(package) for package in PACKAGES},
    }
    texts = [*pages.values(), *(each.content_string for each in files.documentation_pages())]
    for link in {link for text in texts for link in LINK.findall(text)}:
        if (page := site_path(link)).startswith("source/"):
            path = Path(link.removeprefix("../"))
            pages[page] = f"# {path}\n\n````{path.suffix[1:]}\n{read(path)}\n````\n"
    for name, content in (pages | resources["outputs"]).items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri.startswith("source/"):
        page.meta["search"] = {"exclude": True}
        return markdown
    return LINK.sub(lambda link: site_path(link[1]), markdown)


def on_page_content(content, **_):
    def rendered(found):
        formula = re.sub(r"\\tag\{(\w+)\}", r"\\qquad \\text{(\1)}", html.unescape(found[2]))
        formula = formula.replace(r"\lbrace", r"\{").replace(r"\rbrace", r"\}")
        formula = formula.replace(r"\setminus", r"\smallsetminus")  # More fonts have this sign.
        math = convert(formula, display="block" if found[1] == "div" else "inline")
        if "\\" in math:
            raise ValueError(f"a command in this formula was not converted: {formula}")
        return f'<{found[1]} class="formula">{math}</{found[1]}>'

    return FORMULA.sub(rendered, content)


def site_path(link):
    """Where a link from the folder `docs` leads on the site."""
    path = posixpath.normpath(f"docs/{link}")
    if path.startswith("docs/"):
        return path.removeprefix("docs/").replace(".ipynb", ".md")
    return {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}.get(path, f"source/{path}.md")


def reference(package):
    """The source is read and not imported, so the site builds without torch."""
    names = sorted(map(str, griffe.load(package, search_paths=[ROOT]).exports), key=str.lower)
    entries = "".join(f"::: {package}.{name}\n\n" for name in names)
    return f"# `{package}`\n\nThese are the public names of `{package}`.\n\n{entries}"


def commands():
    def section(*command):
        shown = CliRunner().invoke(app, [*command, "--help"], prog_name="mec-gym").output
        return f"## {' '.join(['mec-gym', *command])}\n\n```text\n{shown}```\n\n"

    sections = [section(), *map(section, get_command(app).commands)]
    return "# The command line\n\nThis is what `--help` prints for each command.\n\n" + "".join(
        sections
    )


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")
