import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from busbench.framing import Framing
from busbench.signal.edges import find_edges, pulses, to_edges, without_glitches
from busbench.signal.eye import fold, mask_windows
from busbench.signal.levels import find_levels
from busbench.signal.measure import extremes, held, transition_times
from busbench.signal.uart import decode_uart, detect_uart, measure_rate
from busbench.sim.uart import burst
from busbench.traces import Clock, Damage, Edges, Waveform


def trapezoid(high=24.0, noise=0.0, interval=20.0, ramp=1000, count=10_000, seed=1, **fields):
    """80 us between the middles of two straight edges."""
    times = np.arange(count) * interval
    volts = np.interp(times, [50_007, 50_007 + ramp, 130_007, 130_007 + ramp], [0, high, high, 0])
    volts += np.random.default_rng(seed).normal(0, noise, count)
    return Waveform(
        name="1", clock=Clock("scope", interval), samples=volts, start_ns=0, interval_ns=interval, **fields
    )


def line(data, rate=9600, framing=Framing(), gap=0.0, invert=False):  # noqa: B008
    sent = burst(5e6, rate, map(framing.bits, data), gap)
    times = np.array(sent.times_ns, np.int64)
    return Edges(
        name="rx",
        clock=Clock("t", 1),
        times_ns=times,
        initial=not invert,
        start_ns=0,
        end_ns=sent.end_ns + 10**7,
    )


@pytest.mark.parametrize("high", [24, 3.3, 0.2])
@pytest.mark.parametrize("ramp", [10, 1000, 30_000])
@pytest.mark.parametrize("noise", [0, 0.005, 0.03])
def test_the_true_width_lies_within_the_stated_uncertainty(high, ramp, noise):
    _, widths, doubts = pulses(to_edges(trapezoid(high, noise * high, ramp=ramp)), True)
    assert len(widths) == 1
    assert abs(widths[0] - 80_000) <= doubts[0]


def test_uncertainty_grows_with_the_interval_and_with_noise_on_a_slow_edge():
    plain = to_edges(trapezoid()).clock.uncertainty_ns
    assert to_edges(trapezoid(interval=2000, count=100)).clock.uncertainty_ns >= 2000 > 20 >= plain
    assert to_edges(trapezoid(noise=0.3, ramp=20_000)).clock.uncertainty_ns > 20 * plain


def test_noise_alone_has_no_edges():
    assert len(to_edges(trapezoid(high=0, noise=0.1))) == 0


def test_one_pulse_in_a_deep_record_is_found_beside_a_larger_spike():
    waveform = trapezoid(noise=0.1, count=3_000_000)
    waveform.samples[9_000] = 70
    levels = find_levels(waveform)
    assert (levels.low, levels.high, levels.noise) == pytest.approx((0, 24, 0.1), abs=0.05)


@given(
    st.lists(st.integers(0, 255), min_size=2, max_size=300), st.integers(1, 40), st.sampled_from([1.0, -1.0])
)
def test_chunk_boundaries_never_change_the_edges(codes, chunk, gain):
    waveform = Waveform(
        name="1",
        clock=Clock("t", 1),
        samples=np.array(codes, np.uint8),
        start_ns=0,
        interval_ns=100,
        gain=gain,
    )
    levels = find_levels(trapezoid(high=255 * gain))
    whole, pieces = (find_edges(waveform, levels, chunk=size) for size in (1000, chunk))
    assert whole.times_ns.tolist() == pieces.times_ns.tolist()
    assert whole.initial == (codes[0] * gain > 127.5 * gain)


def test_rise_and_fall_between_given_voltages():
    waveform = trapezoid(noise=0.05, ramp=2400)
    up, down = to_edges(waveform).times_ns
    for edge, volts, due in ((up, (3, 13), 1000), (down, (21, 8), 1300)):
        times, doubts = transition_times(waveform, find_levels(waveform), [edge], *volts, 20_000)
        assert abs(times[0] - due) <= doubts[0] < 60
    assert np.isnan(transition_times(waveform, find_levels(waveform), [up], 3, 30, 20_000)[0][0])


def test_masks_see_a_single_sample_and_held_ignores_it():
    waveform = trapezoid()
    waveform.samples[4000] = 5
    assert extremes(waveform, [60_000, 90_000], [85_000, 120_000], highest=False).tolist() == [5, 24]
    windows = mask_windows(waveform, find_levels(waveform), [60_000], [120_000], True, 10)
    assert windows.margins(13).tolist() == [-8]
    assert windows.worst_time(waveform, 0) == pytest.approx(80_000, abs=20)
    assert held(waveform, 70_000, 90_000, 500, highest=False) == 24


def test_folding_puts_the_levels_in_their_rows():
    density = np.array(fold(trapezoid(), [60_000], 10_000, (0, 1), (-0.1, 29.9)))
    assert np.flatnonzero(density.sum(axis=1)).tolist() == [96]


def test_glitches_go_and_a_bouncing_edge_stays_one():
    edges = line(b"")
    edges = Edges(**vars(edges) | {"times_ns": np.array([100, 105, 1000, 1003, 1006, 2000])})
    assert without_glitches(edges, 10).times_ns.tolist() == [1000, 2000]


@given(
    st.binary(max_size=40),
    st.sampled_from(["8N1", "8E1", "7O2", "5N1", "8M1"]),
    st.booleans(),
    st.floats(0, 5),
)
def test_what_is_sent_is_decoded(data, form, invert, gap):
    framing = Framing.parse(form)
    found = decode_uart(line(data, 9600, framing, gap, invert), 9600, framing, invert)
    assert found.values.tolist() == [value % 2**framing.data_bits for value in data]
    assert not found.damage.any()


@pytest.mark.parametrize("form", ["8N1", "8E1", "8O1"])
@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize("gap", [0, 3])
def test_rate_format_and_polarity_are_found(form, invert, gap):
    found = detect_uart(line(b"Hello, world\r\n\x00\xff", 19200, Framing.parse(form), gap, invert))
    assert (found.rate, str(found.framing), found.invert) == (19200, form, invert)


def test_damage_and_a_cut_off_end_are_named():
    assert decode_uart(line(b"A", framing=Framing(8, "O")), 9600, Framing(8, "E")).damage.tolist() == [
        Damage.PARITY
    ]
    assert decode_uart(line(b"\0", 8000), 9600, Framing()).damage.tolist() == [Damage.FRAMING]
    edges = line(b"AB")
    found = decode_uart(Edges(**vars(edges) | {"end_ns": int(edges.times_ns[-1])}), 9600, Framing())
    assert (bytes(found.values), found.cut_off) == (b"A", True)


def test_the_true_rate_is_measured():
    edges = line(b"measure me", 9650)
    rate, doubt = measure_rate(edges, decode_uart(edges, 9600, Framing()).start_ns, 9600, Framing())
    assert abs(rate - 9650) <= doubt < 1


def test_edges_that_depend_on_the_bit_before_widen_the_rate_s_uncertainty():
    edges = line(b"\xa2", 9600)
    times = edges.times_ns.copy()
    times[2::2] -= 2_000  # Each follows a single bit, and starts before the line has settled.
    skewed = Edges(**vars(edges) | {"times_ns": times})
    rate, doubt = measure_rate(skewed, times[:1], 9600, Framing())
    assert 5 < rate - 9600 <= doubt


@given(
    st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 30)), min_size=1),
    st.integers(0, 400),
    st.integers(1, 40),
)
def test_extremes_are_those_of_the_plain_way(stretches, length, spread):
    """Stretches of like and of unlike lengths take different paths."""
    samples = np.random.default_rng(length).integers(-99, 99, 500).astype(np.int8)
    waveform = Waveform(
        name="1", clock=Clock("t", 10), samples=samples, start_ns=0, interval_ns=10, gain=-0.5
    )
    starts = np.array(sorted(start for start, _ in stretches))
    ends = starts + length + [extra * spread for _, extra in stretches]
    volts = np.interp(np.arange(4991), np.arange(500) * 10, samples * -0.5)
    for highest, plain in ((True, np.max), (False, np.min)):
        due = [plain(volts[start : end + 1]) for start, end in zip(starts, ends, strict=True)]
        assert extremes(waveform, starts, ends, highest) == pytest.approx(due)
