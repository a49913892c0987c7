"""The package's files that are the same for every design, but for some names and sizes."""

from importlib import resources
from string import Template


def filled(template: str, **values: object) -> str:
    text = resources.files(__package__).joinpath("templates", template).read_text()
    return Template(text).substitute(values)
