import random
import zlib

from hypothesis import example, given
from hypothesis import strategies as st

from rarewatch.web.metrics.gzip_chunks import gzip_chunks, pack, plain_chunks


@given(st.lists(st.sampled_from([0, 1, 100, 4095, 4096, 70_000]), max_size=12), st.booleans())
@example([3_000_000, 5, 2_500_000, 2_500_000, *[4000] * 1200], False)
def test_any_fragments_join_into_one_gzip_member(sizes, repetitive):
    generator = random.Random(0)
    texts = [(b"line 1\n" * size)[:size] if repetitive else generator.randbytes(size) for size in sizes]
    fragments = [pack(text) for text in texts]

    one_member = zlib.decompressobj(wbits=31)
    assert one_member.decompress(b"".join(gzip_chunks(fragments))) == b"".join(texts)
    assert one_member.eof and not one_member.unused_data
    assert b"".join(plain_chunks(fragments)) == b"".join(texts)


def test_a_large_response_is_never_in_memory_whole():
    fragments = [pack(b"x" * 400_000), pack(b"y" * 400_000)] * 50
    assert max(map(len, plain_chunks(fragments))) < 3_000_000
