import pytest

from drivers.inputs.errors import InputError
from drivers.inputs.text import read_text

TEXT = "Zone;Preis €\nMünchen;1,5\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    path = tmp_path / "saved.csv"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"PK\x03\x04\x00\x00\x08\x00abc", "not a text file"), (b"x" * 2000, "larger than"), (None, "No such file")],
)
def test_an_unreadable_file_is_named_with_the_cause(tmp_path, content, cause):
    path = tmp_path / "prices.csv"
    if content:
        path.write_bytes(content)
    with pytest.raises(InputError, match=f"prices.csv: .*{cause}"):
        read_text(path, 1000)
