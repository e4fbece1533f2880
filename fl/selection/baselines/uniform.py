"""Random selection, the baseline of every comparison."""

from fl.selection.policy import Choice, Policy, View


class Uniform(Policy):
    """Every set of eligible users is as likely as any other."""

    def select(self, view: View) -> Choice:
        return Choice(view.best(view.tie_break), view.tie_break)
