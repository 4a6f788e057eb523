"""A unit with half of a surrogate pair, which could be neither stored nor sent."""

import pytest

from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message


@pytest.mark.parametrize(
    "payload",
    [
        rb'{"stream": "a", "value": 1, "unit": "\u00b0\ud800"}',
        rb'{"a": {"value": 1, "unit": "\u00b0\udc00"}}',
        rb'[{"n": "a", "v": 1, "u": "\u00b0\ud800"}]',
    ],
)
def test_the_half_becomes_a_question_mark(payload):
    (reading,) = Decoder((), pytest.fail).read(Message("", payload, 0.0))
    assert (reading.value, reading.unit) == (1, "°?")
