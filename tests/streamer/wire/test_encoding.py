import msgpack
import pytest

from streamer.wire.encoding import marked_lossless


@pytest.mark.parametrize("entries", [0, 14, 15, 16, 300])
@pytest.mark.parametrize("more", [{}, {"meta": {"lossless": True}}, {"lossless": False}])
def test_a_header_of_any_length_is_marked_lossless_once(entries, more):
    header = {f"key{number}": number for number in range(entries)} | more
    marked = marked_lossless(msgpack.packb(header))
    assert msgpack.unpackb(marked) == header | {"lossless": True}
    assert marked_lossless(marked) == marked


@pytest.mark.parametrize("header", [b"", b"\xde\x00", b"\xc1", msgpack.packb([1, 2, 3])])
def test_what_is_no_map_is_left_for_the_service_to_reject(header):
    assert marked_lossless(header) == header
