"""What a policy is shown, written out by hand."""

import dataclasses

import numpy as np

from fl import Feedback, Report, View
from netsim import Outcome


def view(users, count, *, seed=0, **given):
    """All users are eligible and alike, but for what is given. Ties go to the lower number."""
    needed = [f.name for f in dataclasses.fields(View) if f.default is dataclasses.MISSING]
    fields = {name: np.full(users, 0.5) for name in needed}
    fields |= {
        "time_s": 0.0,
        "round": 0,
        "count": count,
        "deadline_s": 10.0,
        "upload_seats": np.inf,
        "background_bps": np.zeros(users),
        "rng": np.random.default_rng(seed),
        "eligible": np.ones(users, bool),
        "samples": np.full(users, 100),
        "times_selected": np.zeros(users, int),
        "times_delivered": np.zeros(users, int),
        "tie_break": np.linspace(0.9, 0.1, users),
        "probe_loss": np.full(users, np.nan),
    }
    arrays = {name: np.array(value) for name, value in given.items() if isinstance(value, list)}
    return View(**fields | given | arrays)


def report(
    user,
    *,
    outcome="delivered",
    duration_s=1.5,
    rms_loss=np.nan,
    loss_reduction=np.nan,
    epochs=None,
):
    return Report(
        user=user,
        outcome=Outcome(outcome),
        duration_s=duration_s,
        loss_reduction=loss_reduction,
        loss_before=rms_loss,
        rms_loss=rms_loss,
        epochs=epochs,
    )


def feedback(seen, reports=(), *, selected=None, loss_drop=np.nan):
    selected = [r.user for r in reports] if selected is None else selected
    return Feedback(
        view=seen, selected=np.array(selected, int), reports=tuple(reports), loss_drop=loss_drop
    )
