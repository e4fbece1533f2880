import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fl.aggregation.compression import Codec, CompressionSettings
from fl.federation import Federation
from fl.training.records import Layout
from netsim import InputError
from tests.fl.toys import settings


def codec(trainable, buffers=0, extra_bits=0, **chosen):
    layout = Layout(trainable + buffers, trainable, {"w": (trainable,), "b": (buffers,)})
    setup = settings({}).setups(layout, np.ones(2), seed=0)("codec")
    return Codec(CompressionSettings(**chosen), layout, setup, extra_bits)


def carry(by, change, erased=(), user=0):
    return by.carry(user, np.array(change, float), {}, erased)[0].tolist()


@pytest.mark.parametrize(
    ("method", "bits"),
    [("none", 32_000), ("half", 16_000), ("int8", 8000 + 4 * 32), ("top_k", 100 * (32 + 10))],
)
def test_bits_on_the_air(method, bits):
    assert codec(1000, buffers=5, method=method).bits == bits + 5 * 32


@pytest.mark.parametrize(
    ("values", "down", "up"),
    [
        ({}, 32 * 30_506, 32 * 30_506),
        ({"compression.method": "top_k"}, 32 * 30_506, 3051 * (32 + 15)),
        ({"compression.method": "half", "round.payload_bits": 10**9 + 1}, 10**9 + 1, 5 * 10**8 + 1),
    ],
)
def test_compression_shortens_only_the_upload(values, down, up):
    federation = Federation(settings(values), None, users=10, seed=0)
    assert (federation.download_bits, federation.upload_bits) == (down, up)


def test_half_precision_keeps_eleven_bits_and_spares_the_buffers():
    fine = 1 + 2**-12
    arrived = carry(codec(3, buffers=1, method="half"), [fine, 1 + 2**-10, 1e5, fine])
    assert arrived == [1, 1 + 2**-10, np.inf, fine]


def test_eight_bits_have_a_scale_for_each_block():
    # The three blocks have steps of 254 / 127 = 2, of 0 and of 0.01.
    change = np.zeros(515)
    change[:3], change[512:] = [-254, 2.9, 0.9], [1.27, 0.014, -0.016]
    expected = np.zeros(515)
    expected[:3], expected[512:] = [-254, 2, 0], [1.27, 0.01, -0.02]
    assert carry(codec(515, method="int8"), change) == pytest.approx(expected)


def test_top_k_sends_later_what_it_held_back():
    top = codec(4, buffers=1, method="top_k", fraction=0.5)
    assert carry(top, [1, -4, 3, 2, 0.5]) == [0, -4, 3, 0, 0.5]
    assert carry(top, [1, 2, 3, 0, 0.5], user=1) == [0, 2, 3, 0, 0.5]
    assert carry(top, [1, 1, 1, 1, 0.5]) == [1 + 1, 0, 0, 2 + 1, 0.5]


def test_top_k_without_error_feedback_forgets():
    top = codec(4, method="top_k", fraction=0.5, error_feedback=False)
    carry(top, [1, -4, 3, 2])
    assert carry(top, [1, 1.5, 1.25, 1]) == [0, 1.5, 1.25, 0]


@given(st.lists(st.lists(st.integers(-99, 99), min_size=6, max_size=6), min_size=1, max_size=8))
def test_error_feedback_delivers_everything_in_the_end(changes):
    top = codec(6, method="top_k", fraction=1 / 3)
    arrived = [carry(top, change) for change in changes + [[0] * 6] * 2]
    assert np.array_equal(np.sum(arrived, axis=0), np.sum(changes, axis=0))


@given(
    method=st.sampled_from([("none", 32), ("half", 16)]),
    packet_bits=st.integers(8, 200),
    lost=st.sets(st.integers(0, 30)),
)
def test_erasure_matches_a_walk_over_the_bits(method, packet_bits, lost):
    owner = np.repeat(np.arange(23), [method[1]] * 20 + [32] * 3)
    expected = np.ones(23)
    expected[[value for bit, value in enumerate(owner) if bit // packet_bits in lost]] = 0
    starts = [packet * packet_bits for packet in lost if packet * packet_bits < owner.size]
    erased = [(start / owner.size, min((start + packet_bits) / owner.size, 1)) for start in starts]
    assert carry(codec(20, buffers=3, method=method[0]), np.ones(23), erased) == expected.tolist()


def test_erasure_hits_what_top_k_sent_and_the_client_never_knows():
    top = codec(4, method="top_k", fraction=0.5)
    assert carry(top, [1, 2, -4, 3], erased=[(0.0, 0.5)]) == [0, 0, 0, 3]
    assert carry(top, [0, 0, 0, 0]) == [1, 2, 0, 0]


def test_extras_travel_last_and_whole_and_can_be_erased():
    # 32 bits of two halves, 32 of a buffer, and 64 of extras.
    half = codec(2, buffers=1, extra_bits=64, method="half")
    extra = {"c": np.array([[1 + 2**-12, 3]], np.float32)}
    change, arrived = half.carry(0, np.ones(3), extra, [(0.0, 0.125), (0.75, 1.0)])
    assert (half.bits, change.tolist()) == (128, [0, 1, 1])
    assert (arrived["c"].tolist(), extra["c"][0, 1]) == ([[1 + 2**-12, 0]], 3)


class Signs:
    """A bit a value, and one scale."""

    def __init__(self, answer=None, length=None):
        self.answer, self.length = answer, length

    def bits(self, size):
        return size + 32 if self.length is None else self.length

    def code(self, change, user):
        return np.sign(change) * np.abs(change).mean() if self.answer is None else self.answer


def test_a_codec_of_ones_own_is_paid_for_and_erased_like_ours():
    signs = codec(4, buffers=1, method=Signs)
    assert signs.bits == 36 + 32
    assert carry(signs, [1, -5, 3, 3, 0.5], erased=[(0, 9 / 68)]) == [0, -3, 3, 3, 0.5]
    federation = Federation(settings({"compression.method": Signs()}), None, users=10, seed=0)
    assert federation.upload_bits == 30_506 + 32


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"length": 0}, r"gave 0 from bits\(\)"),
        ({"length": "many"}, r"gave 'many' from bits\(\)"),
        ({"answer": [1.0]}, r"shape \(1,\), not \(4,\)"),
        ({"answer": ([9], [1.0])}, "gave neither.*out of bounds"),
    ],
)
def test_a_codec_s_faults_are_named(options, complaint):
    with pytest.raises(InputError, match=f"^compression.method: Signs .*{complaint}"):
        carry(codec(4, method=Signs, options=options), [1, 2, 3, 4])
