"""Give the site the repository's layout, so that one link works in both.

MkDocs builds only `docs/`, but the pages are also read where they lie, and link to the
README, the examples and the source.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).resolve().parents[1]
TOP_PAGES = ("README.md", "CONTRIBUTING.md")
# The target of a Markdown link that has neither a scheme nor an anchor.
LINK_TARGET = re.compile(r"(?<=\]\()[\w./-]+(?=\))")
SHOWN_AS_THEY_ARE = (".md", ".png", ".svg")
# Python-Markdown wants four spaces under a numbered item, where CommonMark takes three.
NUMBERED_ITEM = re.compile(r"^\d\. .*\n(?:\n*   .*\n)+", re.MULTILINE)


def on_files(files, config):
    """Put `docs/` back in its folder, and add all that the pages link to."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])
    manual = [f"docs/{f.src_uri}" for f in files if f.src_dir == config.docs_dir]
    for path in (*TOP_PAGES, *manual):
        site.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))

    sources = {
        source_of(target, page)
        for page in site.documentation_pages()
        for target in LINK_TARGET.findall(page.content_string)
    }
    for source in sorted(sources - {None}):
        page = File.generated(
            config,
            f"{source}.md",
            content=listing(source),
            inclusion=InclusionLevel.NOT_IN_NAV,
        )
        site.append(page)
    return site


def on_page_markdown(markdown, page, **_):
    """Point the links to source files at their listings, and indent the lists."""

    def to_listing(match):
        target = match[0]
        return f"{target.rstrip('/')}.md" if source_of(target, page.file) else target

    def indented(match):
        return match[0].replace("\n   ", "\n    ")

    return NUMBERED_ITEM.sub(indented, LINK_TARGET.sub(to_listing, markdown))


def source_of(target, page):
    """The file or folder that a link leads to, if it exists and needs a listing."""
    path = posixpath.normpath(posixpath.join(posixpath.dirname(page.src_uri), target))
    if path.startswith(("..", "/")) or path.endswith(SHOWN_AS_THEY_ARE):
        return None
    return path if (ROOT / path).exists() else None


def listing(source):
    """A page with the text of a file, or of each file in a folder."""
    path = ROOT / source
    if path.is_file():
        return f"# {source}\n\n{fenced(path)}"
    files = sorted(file for file in path.iterdir() if file.is_file())
    sections = [f"## {file.name}\n\n{fenced(file)}" for file in files]
    return "\n".join([f"# {source}\n", *sections])


def fenced(file):
    language = file.suffix.lstrip(".") or "text"
    return f"````{language}\n{file.read_text(encoding='utf-8')}\n````\n"
