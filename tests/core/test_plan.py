import numpy as np
import pytest
from gnuradio.multiband import Carrier, MultibandError, Pilot, Plan, load_plan
from gnuradio.multiband.kriging.layout import Layout


def test_the_reference_plan_has_four_carriers_of_624_tones_in_3300():
    plan = load_plan("nr-4x10")
    layout = Layout.of_plan(plan)
    assert len(plan.freq_hz) == 3300
    assert plan.freq_hz[1650] == 3e9
    assert layout.sizes.tolist() == [624] * 4
    assert [gap.stop - gap.start for gap in layout.gaps] == [268] * 3
    assert (plan.carriers[0].sample_rate_hz, plan.frame_s) == (15.36e6, 1e-3)


def test_the_papers_plan_sends_9600_symbols_a_second():
    plan = load_plan("cazac-4x256")
    assert plan.carriers[0].symbols_per_frame / plan.frame_s == pytest.approx(9600)


@pytest.mark.parametrize(
    ("spacing_hz", "symbols", "long", "samples"), [(15e3, 14, [0, 7], 80), (30e3, 28, [0, 14], 88)]
)
def test_the_long_nr_prefix_comes_every_half_millisecond(spacing_hz, symbols, long, samples):
    carrier = Carrier(3e9, spacing_hz, symbols_per_frame=symbols)
    assert np.flatnonzero(carrier.prefixes != 72).tolist() == long
    assert carrier.prefixes[0] == samples
    assert carrier.frame_s == pytest.approx(1e-3)


def test_users_share_the_pilot_symbol_without_overlap():
    masks = [load_plan("nr-4x10").for_user(user, 3).carriers[0] for user in range(3)]
    assert (sum(each.pilot_mask.astype(int) for each in masks) == 1).all()
    assert not any(each.data_mask[0].any() for each in masks)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Plan(()), "number of carriers"),
        (lambda: Plan([Carrier(1e9)] * 65), "from 1 to 64"),
        (lambda: Carrier(np.nan), "center_hz must be finite"),
        (lambda: Carrier("3e9"), "must be a number"),
        (lambda: Carrier(1e9, used_tones=2000), "used_tones"),
        (lambda: Carrier(1e9, fft_size=1000.5), "whole number"),
        (lambda: Carrier(1e9, spacing_hz=20e3), "nr cyclic prefix"),
        (lambda: Carrier(1e9, masked_tones=[400]), "masked_tones"),
        (lambda: Carrier(1e9, pilot=Pilot(root=2)), "shares a factor"),
        (lambda: Carrier(1e9, pilot=Pilot(symbols=[14])), "outside a frame"),
        (lambda: Carrier(1e9, pilot=Pilot("custom", values=[[1] * 20])), "1 × 624"),
        (lambda: Plan([Carrier(1e9), Carrier(2e9, symbols_per_frame=7)]), "equally long"),
        (lambda: Plan([Carrier(1e9), Carrier(60e9)]), "the limit is"),
    ],
)
def test_a_bad_plan_names_its_fault(make, words):
    with pytest.raises(MultibandError, match=words):
        make()
