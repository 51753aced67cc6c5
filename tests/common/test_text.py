"""Text files as people save them."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from layercast_common.text import decode_text


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff"), min_size=1))
@example('title = "' + "虎璃讥棵" * 12 + '"\n')
@example('# coding: cp1252\nname = "Zoë"\n')
def test_utf_8_is_never_taken_for_another_encoding(text):
    assert decode_text(text.encode()) == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_other_encodings_read_the_same(encoding):
    assert decode_text('name = "Zoë"\n'.encode(encoding)) == 'name = "Zoë"\n'
