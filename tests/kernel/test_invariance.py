"""What must not change a stream's results: its batch, its lane, threads, saving, or its units."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import streamkf as kf
from streamkf.filters.core import FilterCore
from streamkf.kernel._native import instruction_sets
from support.models import KINDS, messy_readings, run, table

every_kind = pytest.mark.parametrize("model", KINDS.values(), ids=KINDS)
robust_or_not = pytest.mark.parametrize("robust", [False, True])
seeds = st.integers(0, 2**32)


def interleaved(rng, streams, count):
    ids = rng.permutation(np.repeat(np.arange(streams), count))
    y, t = np.empty(len(ids)), np.empty(len(ids))
    for i in range(streams):
        y[ids == i], t[ids == i] = messy_readings(rng, count)
    t[ids == 3] = np.nan  # A stream without time stamps, beside those that have them.
    return ids, y, t


@every_kind
@robust_or_not
@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_a_lane_gives_the_bits_of_a_lone_filter(model, robust, instruction_set):
    rng = np.random.default_rng(1)
    ids, y, t = interleaved(rng, 19, 150)
    streams = FilterCore(model, robust, instruction_set)
    batches = np.split(np.arange(len(ids)), np.sort(rng.integers(0, len(ids), 40)))
    got = np.hstack([streams.update(ids[b], y[b], t[b], None).outputs[..., 0] for b in batches])
    for i in range(19):
        lone, mine = kf.Filter(model, robust=robust), ids == i
        times = [None] * 150 if i == 3 else t[mine].tolist()
        expected = [table(lone.update(*reading)) for reading in zip(y[mine], times, strict=True)]
        assert_array_equal(got[:, mine], np.transpose(expected))
        assert streams.rows.dump(i, 1) == lone._core.rows.dump(0, 1)


def test_threads_that_share_a_bank_change_no_bit():
    ids, y, t = interleaved(np.random.default_rng(2), 40, 200)
    alone, shared = kf.Bank(), kf.Bank()
    alone.update(ids, y, t)

    def feed(part):
        for batch in np.array_split(np.flatnonzero(ids % 4 == part), 50):
            shared.update(ids[batch], y[batch], t[batch])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, range(4)))
    assert shared.to_bytes() == alone.to_bytes()


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_bank_that_takes_several_threads_changes_no_bit(monkeypatch, shuffled):
    count, rng = 60_001, np.random.default_rng(4)
    ids = np.concatenate([rng.permutation(count) if shuffled else range(count) for _ in range(3)])
    ids = np.append(ids, [5, 5, 9])
    y, t = rng.normal(size=len(ids)), np.arange(len(ids)) / count

    def filtered(threads):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        bank = kf.Bank(kf.Trend() + kf.Seasonal(24, 3))
        own, every = time.thread_time(), time.process_time()
        estimates = bank.update(ids, y, t)
        others = (time.process_time() - every) - (time.thread_time() - own)
        return table(estimates), bank.to_bytes(), others

    alone, shared = filtered("1"), filtered("3")
    assert_array_equal(shared[0], alone[0])
    assert shared[1] == alone[1]
    assert shared[2] > 1e-3, "no other thread did any work"


@every_kind
@robust_or_not
@given(seed=seeds, cut=st.integers(0, 120))
def test_saving_midway_changes_no_bit(model, robust, seed, cut):
    y, t = messy_readings(np.random.default_rng(seed), 120)
    first, ids = kf.Bank(model, robust=robust), np.zeros(120, int)
    first.update(ids[:cut], y[:cut], t[:cut])
    second = kf.Bank.from_bytes(first.to_bytes())
    rest = ids[cut:], y[cut:], t[cut:]
    assert_array_equal(table(second.update(*rest)), table(first.update(*rest)))
    assert second.to_bytes() == first.to_bytes()


@pytest.mark.parametrize("kind", [kind for kind, m in KINDS.items() if not m._has_variances()])
@robust_or_not
@pytest.mark.parametrize("unit", [1e-12, 1e12, -3.0])
def test_units_only_scale_the_answer(kind, robust, unit):
    y, t = messy_readings(np.random.default_rng(3), 400)
    plain, scaled = (run(KINDS[kind], y * u, t, robust=robust) for u in (1, unit))
    assert_array_equal(scaled.status, plain.status)
    assert_allclose(scaled.mean / unit, plain.mean, rtol=1e-7)
    assert_allclose(scaled.sd / abs(unit), plain.sd, rtol=1e-7)
    assert_allclose(scaled.forecast_sd / abs(unit), plain.forecast_sd, rtol=1e-7)


@every_kind
@robust_or_not
@given(
    readings=st.lists(
        st.tuples(
            st.floats() | st.sampled_from([0.0, 1.0, 1e99, -1e99, 1e-300]),
            st.sampled_from([0, 1e-8, 1, -1, 1e4, 1e11]),
        ),
        max_size=60,
    )
)
def test_no_input_leaves_a_stream_without_an_estimate(model, robust, readings):
    f, t = kf.Filter(model, robust=robust), 0.0
    for value, gap in readings:
        t += gap
        f.update(value, t)
    t += 1e5
    for step, value in enumerate(np.random.default_rng(0).normal(size=100)):
        e = f.update(value, t + 20 * step)
    assert np.isfinite([e.mean, e.sd, e.lower, e.upper]).all(), e
