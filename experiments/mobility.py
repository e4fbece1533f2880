"""How much measured SNR and traffic help selection, against the users' speed."""

from pathlib import Path

from experiments.tables import finished, save
from scenarios.report import style

METRICS = ("failure_rate", "mean_js_divergence")


def publish(studies: Path, target: Path) -> None:
    study = finished(studies / "mobility")
    figure, panels = style.panels(len(METRICS))
    for axes, metric in zip(panels, METRICS, strict=True):
        study.plot(metric, ax=axes)
        axes.get_legend().remove()
        axes.set_xscale("symlog", linthresh=3, linscale=0.5)
        speeds = study.manifest["sweep"]["channel.speed_m_s"]
        axes.set_xticks(speeds, [f"{speed:g}" for speed in speeds])
        axes.minorticks_off()
        axes.set(xlabel="Users' speed (m/s)", xlim=(-0.4, 1.2 * max(speeds)))
    style.legend(figure)
    figure.savefig(target / "mobility.png")
    save(study.summary[study.summary.metric.isin(METRICS)], target / "mobility.csv")
