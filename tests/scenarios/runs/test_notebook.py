"""What a run shows in Jupyter."""

import sys
from types import SimpleNamespace

import scenarios
from tests.scenarios.small import NO_TRAINING, run, small


def test_a_kernel_gets_a_bar_that_goes_away(tmp_path, monkeypatch):
    shown = []

    def display(content, **options):
        shown.append(content["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    run(tmp_path / "a", NO_TRAINING, progress=lambda *told: None)
    assert not shown
    run(tmp_path / "b", NO_TRAINING)
    assert '<progress value="0" max="4"></progress> Rounds 0/4' in shown
    assert shown[-1] == ""


def test_its_html_has_the_summary_and_keeps_text_as_text(tmp_path):
    result = scenarios.run(small(NO_TRAINING).with_values({"name": "<i>a&b"}), tmp_path)
    page = result._repr_html_()
    assert "&lt;i&gt;a&amp;b: 4 rounds" in page
    assert f"p50 {result.clients.latency_s.median():.2f} s" in page
    assert result.metrics["dropout_rate"] == (result.clients.outcome != "delivered").mean()
    assert result.plot("timeline").axes
