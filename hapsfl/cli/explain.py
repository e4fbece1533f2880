"""`hapsfl explain`."""

import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from hapsfl.cli.options import Folder

if TYPE_CHECKING:
    import pandas as pd


def explain(
    folder: Folder,
    round_index: Annotated[
        int | None, typer.Option("--round", metavar="R", help="With --user, tell of one task.")
    ] = None,
    user: Annotated[int | None, typer.Option(metavar="U", help="The user of that task.")] = None,
) -> None:
    """Replay each dropout of a run: the time it needed, and what would have saved it."""
    from hapsfl.cli.terminal import showing_progress
    from scenarios.explain import EXPLANATIONS
    from scenarios.runs.run import Run

    run = Run(folder)
    with showing_progress(continues=False) as progress:
        result = run.explain(round_index, user, progress=progress)
    if round_index is not None:
        print(textwrap.fill(result.text, 100))
        print(result.save())
        return
    print(f"{run.manifest['name']}: {_summary(result)}")
    if EXPLANATIONS in run.manifest["files"]:
        print(folder / EXPLANATIONS)


def _summary(table: "pd.DataFrame") -> str:
    from scenarios.explain import CHANGES

    if table.empty:
        return "no client dropped out"
    saved = {change.words: table[change.column] for change in CHANGES if change.column in table}
    needed_s, count = table.needed_s.dropna(), table.replayed.sum()
    lines = [f"{count:,} of {len(table):,} dropouts replayed. So many would have arrived with"]
    arrived = {words: column.sum() for words, column in saved.items()}
    for words in sorted(arrived, key=lambda words: -arrived[words]):
        lines.append(f"  {words:<22}{arrived[words]:>7,} {arrived[words] / count:>5.0%}")
    in_time = needed_s[table.outcome != "non_finite"]
    lines.append(f"  {'no deadline':<22}{len(in_time):>7,} {len(in_time) / count:>5.0%}")
    if len(in_time):
        median_s, most_s = in_time.median(), in_time.max()
        lines[-1] += f"  (they needed a median of {median_s:.3g} s, and at most {most_s:.3g} s)"
    return "\n".join(lines)
