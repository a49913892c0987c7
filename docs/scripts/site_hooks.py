"""For MkDocs: the README as home page, tutorials with their output, equations, and the reference."""

import html
import inspect
import json
import re
from pathlib import Path

import jupytext
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import countfree

ROOT = Path(__file__).parents[2]
PROMISED = (ROOT / "tests/fixtures/public_surface.txt").read_text()
# The names of each task, from the table in python.md.
TASKS = {
    task: re.findall(r"`(\w+)`", names)
    for task, names in re.findall(r"^\| ([^|]+) \| (`.*`) \|$", (ROOT / "docs/python.md").read_text(), re.M)
}


def page_of(task):
    return f"reference/{re.sub(r'[^a-z]+', '-', task.lower())}.md"


def entry_of(name):
    value = getattr(countfree, name)
    if not (inspect.isclass(value) or inspect.isfunction(value)):
        return f"## {name}\n\nThe built-in methods of `compare`, by name: `{'`, `'.join(value)}`.\n"
    members = list(getattr(value, "__members__", ())) or [
        member
        for member in re.findall(rf"^python {name}\.(\w+)$", PROMISED, re.M)
        if hasattr(vars(value).get(member), "__get__") and inspect.getdoc(vars(value)[member])
    ]
    return f"::: {value.__module__}.{value.__qualname__}\n    options:\n      members: {members}\n"


def anchor_of(name):
    value = getattr(countfree, name)
    return f"{value.__module__}.{value.__qualname__}" if hasattr(value, "__qualname__") else name.lower()


def tutorial_page(script):
    printed, parts = iter(json.loads(script.with_suffix(".json").read_text())), []
    for cell in jupytext.read(script, fmt="py:percent").cells:
        if cell.cell_type != "code":
            parts.append(cell.source)
            continue
        parts.append(f"```python\n{cell.source}\n```")
        if text := next(printed):
            parts.append(f'```text title="It prints"\n{text}```')
    return "\n\n".join(parts)


def on_config(config):
    config.nav.append({"Python reference": [page_of(task) for task in TASKS]})


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text().replace("](docs/", "](")}
    pages["changelog.md"] = (ROOT / "CHANGELOG.md").read_text().replace("](docs/", "](")
    pages["licence.md"] = f"# Licence\n\n{(ROOT / 'LICENSE').read_text()}"
    pages |= {f"tutorials/{each.stem}.md": tutorial_page(each) for each in ROOT.glob("docs/tutorials/*.py")}
    for task, names in TASKS.items():
        pages[page_of(task)] = "\n".join([f"# {task[0].upper()}{task[1:]}\n", *map(entry_of, names)])
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "python.md":
        for task, names in TASKS.items():
            for name in names:
                markdown = markdown.replace(f"`{name}`", f"[`{name}`]({page_of(task)}#{anchor_of(name)})")
    return (
        re.sub(r"(tutorials/\w+)\.py\)", r"\1.md)", markdown)
        .replace("](LICENSE)", "](licence.md)")
        .replace("](CHANGELOG.md)", "](changelog.md)")
    )


def on_page_content(content, **_):
    """Browsers typeset MathML themselves, so the site needs no script from the internet."""

    def typeset(found):
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return re.sub(r'<(div|span) class="arithmatex">\\[\[(](.*?)\\[\])]</\1>', typeset, content, flags=re.S)
