"""Results that are legal but probably not meant come with a warning, and those that are meant come with none."""

import pytest

from explorer._warnings import once_each, warn


def test_a_warning_points_at_the_users_line_and_can_be_told_once():
    heard = []
    with pytest.warns(UserWarning) as caught, once_each():
        for kind, message in (("a", "first"), ("a", "second"), ("b", "third")):
            warn(kind, message)
        with once_each(heard.append):
            warn("a", "fourth")
    assert [(str(own.message), own.filename) for own in caught] == [("first", __file__), ("third", __file__)]
    assert heard == ["fourth"]
