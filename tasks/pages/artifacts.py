"""Results as artifacts of the run, for the Prefect UI."""

import re
from dataclasses import replace

from prefect.artifacts import create_markdown_artifact

from tasks.pages.summary import Summary
from tasks.readers.pool import LoadedWorkspace
from tasks.step import in_a_run


def markdown(content: Summary) -> str:
    blocks = [f"### {_escaped(content.title)}"]
    if content.table:
        header, *rows = [[_escaped(cell) for cell in row] for row in content.table]
        if content.has_total:
            rows[-1] = [f"**{cell}**" for cell in rows[-1]]
        alignment = [":--" if n < content.text_columns else "--:" for n in range(len(header))]
        blocks.append("\n".join(f"| {' | '.join(line)} |" for line in [header, alignment, *rows]))
    blocks += [_escaped(sentence) for sentence in content.sentences]
    blocks += [f"**Warning:** {_escaped(warning)}" for warning in content.warnings]
    return "\n\n".join(blocks)


def show_summary(workspace: LoadedWorkspace, topic: str, content: Summary, closing: str = "") -> None:
    content = replace(content, title=f"{workspace.config.name}: {content.title}")
    if in_a_run():
        create_markdown_artifact(
            markdown(content) + closing,
            key=artifact_key(workspace, topic),
            description=_escaped(content.title),
        )


def artifact_key(workspace: LoadedWorkspace, topic: str) -> str:
    """The key of a pool's artifact, under which Prefect keeps its history."""
    return f"{workspace.slug}-{topic}"


def _escaped(text: str) -> str:
    """Users' text with its punctuation as character references, which Markdown shows but never acts on."""
    markup = r"[\\`*_\[\]<>|&#~@]|:(?=//)|(?<=www)\."
    return re.sub(markup, lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))
