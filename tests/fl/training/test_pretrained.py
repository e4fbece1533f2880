"""The backbone's features and their cache, with random weights in place of the pretrained ones."""

import hashlib
import sys

import numpy as np
import pytest
import torch
from safetensors.torch import save
from torchvision import models, transforms

import scenarios
from fl.training.models import model_layout
from fl.training.pretrained import features
from fl.training.settings import TrainingSettings
from netsim.errors import InputError
from tests.fl.training.small import blobs, data_of, trainer_of

IMAGES = np.random.default_rng(0).integers(256, size=(7, 20, 24, 3), dtype=np.uint8)
KEYS = {"backbone": "resnet18", "backbone_pixels": 32, "model": "linear"}


@pytest.fixture(scope="module")
def resnet():
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(0)
        model = models.resnet18()
        model(torch.randn(4, 3, 32, 32))  # gives BatchNorm statistics to fold
    return model.eval()


@pytest.fixture
def weights(monkeypatch, tmp_path, resnet):
    path = tmp_path / "pretrained" / features.REPOSITORY / "model.safetensors"
    path.parent.mkdir(parents=True)
    path.write_bytes(content := save(resnet.state_dict()))
    monkeypatch.setenv("HAPSFL_DATA", str(tmp_path))
    monkeypatch.setattr(features, "SHA256", hashlib.sha256(content).hexdigest())
    monkeypatch.setattr(features, "BLOCK", 3)
    return path


@pytest.mark.parametrize("channels", [3, 1])
def test_the_head_is_torchvisions_last_layer(weights, resnet, channels):
    data = data_of(IMAGES[..., :channels], np.arange(7) % 2, standardise=None)
    trainer = trainer_of(data, **KEYS)
    assert trainer.layout == model_layout(TrainingSettings(**KEYS), data.shape)
    assert (trainer.layout.size, trainer.layout.operations) == (2 * 513, 2 * 512)

    head = np.float32([*resnet.fc.weight[:2].detach().flatten(), *resnet.fc.bias[:2].detach()])
    images = torch.tensor(data.train_inputs).permute(0, 3, 1, 2).expand(-1, 3, -1, -1) / 255
    imagenet = models.ResNet18_Weights.DEFAULT.transforms()
    inputs = transforms.Normalize(imagenet.mean, imagenet.std)(transforms.Resize((32, 32))(images))
    labels = torch.tensor(data.train_targets)
    losses = torch.nn.functional.cross_entropy(resnet(inputs)[:, :2], labels, reduction="none")
    assert trainer.losses(head, np.arange(7)[:, None]) == pytest.approx(losses.tolist(), rel=1e-4)


def test_an_extraction_goes_on_where_it_stopped_and_is_done_once(weights, tmp_path):
    def extract(stop_at=None):
        def progress(task, done, total):
            seen.append(done)
            if done == stop_at:
                raise KeyboardInterrupt

        seen.clear()
        return features.features_of([IMAGES], 32, 1, "cpu", progress)[0]

    seen = []
    with pytest.raises(KeyboardInterrupt):
        extract(stop_at=3)
    whole = extract()
    assert seen == [3, 6, 7]

    for file in tmp_path.glob("features/*/*.npy"):
        file.write_bytes(file.read_bytes()[:200])
    assert extract().tobytes() == whole.tobytes()
    assert seen == [0, 3, 6, 7]

    weights.unlink()
    assert extract().tobytes() == whole.tobytes()
    assert seen == []


def test_the_preset_sends_only_the_head(weights, tmp_path):
    keys = {"data.name": "synthetic", "data.synthetic_samples": 100, "users.count": 5}
    keys |= {"training.backbone_pixels": 32, "training.rounds": 2, "export.report": False}
    run = scenarios.run(scenarios.load("haps_200_finetune", keys), tmp_path / "run", workers=1)
    assert {*run.tasks.upload_bits, *run.tasks.download_bits} == {32 * 513 * 10}
    assert (run.clients.loss_after < run.clients.loss_before).any()


def test_refusals(weights, monkeypatch):
    def refused(data, complaint):
        with pytest.raises(InputError, match=rf"training\.backbone.*{complaint}"):
            trainer_of(data, **KEYS)

    data = data_of(IMAGES, np.arange(7) % 2)
    refused(blobs(5), "grey or RGB images")
    weights.write_bytes(b"something else")
    refused(data, "is damaged")
    weights.unlink()
    monkeypatch.setattr(features, "REPOSITORY", "absent/absent")  # not in Hugging Face's cache
    refused(data, "HAPSFL_OFFLINE is set")
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    refused(data, "the extra `finetune`")
    with pytest.raises(ValueError, match='set model to "linear"'):
        TrainingSettings(backbone="resnet18")
