"""MkDocs hooks that make a site of pages written for GitHub, with no repository URL and no outside script."""

import html
import importlib
import posixpath
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from pymdownx.slugs import slugify

ROOT = Path(__file__).resolve().parents[1]
LANGUAGES = {".py": "python", ".pyi": "python", ".sbatch": "bash", ".sh": "bash", ".toml": "toml", ".yaml": "yaml"}
# Code is matched too, so that what only looks like a link there is left alone.
LINK = re.compile(r"^(`{3,}).*?^\1$|`[^`\n]*`|\]\((?P<path>[^():#\s]+)(?P<anchor>#[^)]*)?\)", re.DOTALL | re.MULTILINE)
MATH_BLOCK = re.compile(r"^```math\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
REFERENCE = re.compile(r"<!-- reference: ([\w.]+) -->")
SHARED_ENTRY = re.compile(r"^( +)(\w+(?:, \w+)+)(: .*(?:\n\1 .*)*)", re.MULTILINE)

_origins: dict[str, Path] = {}  # of each page of the site


class SharedEntries(griffe.Extension):
    """A docstring may describe several arguments at once, as `train, val: images`. griffe needs one entry each."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = SHARED_ENTRY.sub(
                lambda entry: "\n".join(entry[1] + name + entry[3] for name in entry[2].split(", ")),
                obj.docstring.value,
            )


def on_config(config: MkDocsConfig) -> None:
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")  # GitHub's anchors


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add a page for each file and folder outside docs/ that a page links to."""
    waiting = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").rglob("*.md")]
    _origins.clear()
    while waiting:
        path = waiting.pop()
        if (address := _address(path)) in _origins or not address.endswith(".md"):
            continue
        _origins[address], text = path, _markdown(path)
        if files.get_file_from_path(address) is None:
            files.append(File.generated(config, address, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
        waiting += filter(None, (_target(link, path) for link in LINK.finditer(text)))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    def relink(link: re.Match[str]) -> str:
        if (target := _target(link, _origins[page.file.src_uri])) is None:
            return link[0]  # MkDocs reports a broken one
        address = posixpath.relpath(_address(target), posixpath.dirname(page.file.src_uri) or ".")
        return f"]({address}{link['anchor'] or ''})"

    def reference(module: re.Match[str]) -> str:
        """`__all__` is read from the running package, since a lazy one only computes it."""
        return "\n\n".join(f"::: {module[1]}.{name}" for name in importlib.import_module(module[1]).__all__)

    return REFERENCE.sub(reference, MATH_BLOCK.sub(r"$$\n\1$$", LINK.sub(relink, markdown)))


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, which browsers draw by themselves."""

    def mathml(formula: re.Match[str]) -> str:
        latex = html.unescape(formula[2]).replace("{aligned}", "{align*}")
        return convert(latex, display="block" if formula[1] == "div" else "inline")

    return FORMULA.sub(mathml, content)


def _target(link: re.Match[str], origin: Path) -> Path | None:
    """What a link leads to, if that is in the repository."""
    path = ((origin if origin.is_dir() else origin.parent) / link["path"]).resolve() if link["path"] else None
    return path if path and path.exists() and ROOT in path.parents else None


def _address(path: Path) -> str:
    if ROOT / "docs" in path.parents and path.is_file():
        return path.relative_to(ROOT / "docs").as_posix()
    if path.parent == ROOT and path.suffix == ".md":
        return "index.md" if path.name == "README.md" else path.name
    return f"files/{path.relative_to(ROOT).as_posix()}.md"


def _markdown(path: Path) -> str:
    """A page as it is, a folder as a list, and any other file as a block of code."""
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    if path.is_dir():
        names = sorted(entry.name for entry in path.iterdir() if not entry.name.startswith((".", "__pycache__")))
        body = "\n".join(f"- [`{name}`]({name})" for name in names)
    elif b"\0" in (content := path.read_bytes()):
        body = "This file is not text."
    else:
        body = f"``````{LANGUAGES.get(path.suffix, 'text')}\n{content.decode(errors='replace').rstrip()}\n``````"
    return f"# `{path.relative_to(ROOT).as_posix()}`\n\n{body}\n"
