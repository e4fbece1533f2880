"""What the runs of a study's process share."""

from fl.data.settings import DataSettings
from scenarios.runs.preparation import Shelf


def test_a_data_set_is_loaded_again_only_if_it_is_another():
    shelf, keys = Shelf(), {"name": "synthetic", "synthetic_samples": 100}
    first = shelf.dataset(DataSettings(**keys))
    assert shelf.dataset(DataSettings(**keys, coupling="none", alpha_max=3.0)) is first
    larger = shelf.dataset(DataSettings(**keys | {"synthetic_samples": 200}))
    assert (len(first.train_targets), len(larger.train_targets)) == (100, 200)
