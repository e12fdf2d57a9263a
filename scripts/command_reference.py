"""A MkDocs hook that appends each command's own help to the command reference."""

import click

from spherevst._cli import cli


def on_page_markdown(markdown: str, *, page, **unused) -> str:
    if page.file.src_uri != "commands.md":
        return markdown
    root = click.Context(cli, info_name="spherevst", terminal_width=100, max_content_width=100)
    for name, command in cli.commands.items():
        text = command.get_help(click.Context(command, root, name))
        markdown += f"\n## spherevst {name}\n\n```text\n{text}\n```\n"
    return markdown
