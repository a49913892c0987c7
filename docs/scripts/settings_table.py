"""Writes the tables of settings.md from the settings' declarations."""

from itertools import groupby
from pathlib import Path

from countfree.io.setting_keys import SETTINGS

PAGE = Path(__file__).absolute().parents[1] / "settings.md"
MARK = "<!-- from the declarations -->\n"


def page():
    text = PAGE.read_text().split(MARK)[0] + MARK
    groups = list(dict.fromkeys(each.group for each in SETTINGS.values()))
    keys = sorted(SETTINGS, key=lambda key: groups.index(SETTINGS[key].group))
    for group, own in groupby(keys, lambda key: SETTINGS[key].group):
        text += f"\n## {group.title}\n\n| key | meaning |\n| --- | --- |\n"
        text += "".join(f"| `{key}` | {SETTINGS[key].meaning} |\n" for key in own)
    return text


if __name__ == "__main__":
    PAGE.write_text(page())
