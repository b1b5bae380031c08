"""This turns our docstrings into Markdown for the reference.

They have Google's sections, but one entry may describe several arguments, which griffe's own parser
would drop. Their examples need no heading.
"""

import re
import textwrap

import griffe

EXAMPLE = re.compile(r"^>>> .*(\n.+)*", re.MULTILINE)
SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:    .*\n?)+)", re.MULTILINE)
ENTRY = re.compile(r"^([\w*, ]+): ", re.MULTILINE)


def as_list(section):
    entries = ENTRY.sub(r"- `\1`: ", textwrap.dedent(section[2]))
    return f"**{section[1].replace('Args', 'Arguments')}**\n\n{entries}"


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            obj.docstring.value = SECTION.sub(as_list, text)
