"""Tables that hold a series over time for each user: links and tracks."""

import numpy as np
import pandas as pd

from netsim.traces.kinds.columns import question
from netsim.traces.settings import option
from netsim.traces.tables.columns import Column, Role
from netsim.traces.tables.names import ALL, read_names
from netsim.traces.tables.rows import Rows
from netsim.traces.tables.table import Table
from netsim.traces.tables.units import RATE


def find_users(table: Table, role: Role) -> Column | None:
    """The column of users in a table that has many rows for each. An `id` may only number them."""
    who = table.find(role)
    if who and not who.sample:
        table.log.warnings.append(f"{who} is empty, so all rows count as one user's")
        return None
    vague = who and role.rank(who.name) == 2 and not table.file.source_column
    return None if who and vague and len(set(who.sample)) == len(who.sample) else who


def read_series(rows: Rows, who: Column | None, times_s: np.ndarray) -> dict[str, np.ndarray]:
    """Settle the rows, and return those of each user, in natural order."""
    if not who:
        _question_mixed_series(rows, times_s[rows.good])
        return {ALL: np.flatnonzero(rows.settle())}
    rows.log.notes.append(f"users from {who}")
    rows.leave_out(rows.is_empty(who), who, "no user")
    user, names = read_names(rows, rows.text(who))
    own = pd.Series(user)[rows.settle()].groupby(user[rows.good]).groups
    return {name: np.asarray(own[index]) for index, name in enumerate(names)}


def _question_mixed_series(rows: Rows, times_s: np.ndarray) -> None:
    """Ask about an unused column, whatever its name, whose values each have their own series."""
    falls = np.diff(times_s) <= 0
    for column in rows.unused:
        series, labels = pd.factorize(pd.arrays.ArrowExtensionArray(rows.text(column))[rows.good])
        changes, count = np.diff(series) != 0, len(labels)
        if 1 < count <= len(series) / 2 and pd.Series(times_s).groupby(series).diff().min() > 0:
            in_turn = changes.mean() > 0.6 and min(np.bincount(series)) > 1
            in_turn = in_turn and not column.holds_values
            sure = in_turn or falls.mean() > 0.4 or np.array_equal(falls, changes)
            if sure or (all(series[count:] == series[:-count]) and not RATE.split(column.name)[1]):
                question(rows, column, "user", f"{option('source_column')} to it", sure)
