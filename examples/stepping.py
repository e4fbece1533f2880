"""Advance a run one round at a time, choosing the users and the deadline yourself.

python stepping.py
"""

import numpy as np

import hapsfl


def play(scenario: hapsfl.Scenario, out: str | None = None) -> list[float]:
    """Gives the share of the clients that arrived in each round."""
    shares = []
    with hapsfl.Simulation(scenario, out, force=True) as simulation:
        while not simulation.finished:
            view = simulation.observe()
            # Those who were asked least often, and among them the quickest.
            users = view.best(-view.times_selected - view.latency_s / view.latency_s.max())
            deadline_s = 1.5 * np.median(view.latency_s[users])
            feedback = simulation.step(hapsfl.Choice(users, deadline_s=deadline_s))
            shares.append(float(np.mean([report.delivered for report in feedback.reports])))
            print(
                f"round {view.round}: {shares[-1]:.0%} arrived within {deadline_s:.2f} s, "
                f"accuracy {simulation.scores.test_accuracy:.1%}"
            )
    return shares


if __name__ == "__main__":
    play(hapsfl.load("smoke"), "outputs/stepped")
