import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.modbus.registers import NumberType, Span, Table, decode_text, merge, words_at

SPANS = st.lists(st.builds(Span, st.sampled_from(Table), st.integers(0, 400), st.integers(1, 140)), max_size=12)


@given(SPANS, st.integers(4, 125), st.integers(0, 125))
def test_merged_reads_keep_the_limits_and_cut_nothing_that_fits(spans, max_read, max_gap):
    reads = merge(spans, max_read, max_gap)
    replies = {read: tuple(range(read.address, read.end)) for read in reads}
    wanted = {(span.table, address) for span in spans for address in range(span.address, span.end)}
    for span in spans:
        assert words_at(replies, span) == tuple(range(span.address, span.end))
        assert span.size > max_read or any(read.contains(span) for read in reads)
    for read in reads:
        crossed = "".join("x" if (read.table, at) in wanted else "." for at in range(read.address, read.end))
        assert read.size <= max_read
        assert "." * (max_gap + 1) not in crossed


def test_neighbours_share_a_read_and_a_hole_splits_it():
    spans = [Span(Table.HOLDING, address, 2) for address in (0, 2, 6, 20)]
    assert [read[1:] for read in merge(spans, 125, 0)] == [(0, 4), (6, 2), (20, 2)]
    assert [read[1:] for read in merge(spans, 125, 2)] == [(0, 8), (20, 2)]


@pytest.mark.parametrize(
    ("kind", "number", "expected"),
    [("int16", -40000, (0x8000,)), ("int16", 40000, (0x7FFF,)), ("uint16", -1, (0,)), ("int32", -2, (0xFFFF, 0xFFFE))],
)
def test_a_number_that_does_not_fit_is_clipped_and_never_wraps(kind, number, expected):
    assert NumberType(kind).pack(number) == expected


@pytest.mark.parametrize(
    ("words", "text"), [((0x4142, 0x0043), "AB"), ((0x1B41, 0x2020), "A"), ((0, 0), None), ((0xFFFF,), None)]
)
def test_text_ends_at_its_nul_and_has_no_control_characters(words, text):
    assert decode_text(words) == text
