"""A layer is worth the quality that it adds."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from layercast_common.gop import LayeredGop, Link


def worth(sizes, pictures, link=None):
    return LayeredGop(tuple(map(bytes, sizes)), pictures, 0.25, link).worth


def test_temporal_layers_are_worth_their_pictures():
    assert worth((900, 300, 300, 0), (1, 1, 2, 0)) == (0.25, 0.25, 0.5, 0)


def test_a_spatial_layer_is_worth_more_the_more_it_adds():
    slight, large, two = (
        worth((100, 25, *sizes), (4, 4, *[0] * len(sizes))) for sizes in ([20], [375], [150, 225])
    )
    assert slight[2] < 0.1
    assert large == pytest.approx((0.25, 0.25, 0.5))
    assert two[2] + two[3] == pytest.approx(large[2])
    assert two[2] / 150 > two[3] / 225


def test_the_small_picture_is_worth_less_than_its_pictures_and_more_than_its_bytes():
    small = worth((100, 1000, 200, 200), (8, 2, 2, 4), Link(False, 1))
    assert 1 / 15 < small[0] < 1 / 2
    assert small[3] == 2 * small[2]
    assert worth((30, 1000, 200, 200), (8, 2, 2, 4), Link(False, 1))[0] < small[0]
    assert 0 < worth((100, 1000, 200, 200), (0, 2, 2, 4), Link(False, 1))[0] < small[0] / 3


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 3)), min_size=2, max_size=6), st.booleans())
def test_the_shares_of_any_gop_add_up(layers, raised):
    sizes, pictures = zip(*layers, strict=True)
    shares = worth(sizes, pictures, Link(True, 1) if raised else None)
    assert shares is not None or not any(sizes)
    if shares:
        assert (len(shares), sum(shares)) == (len(layers), pytest.approx(1))
        assert min(shares) >= 0
