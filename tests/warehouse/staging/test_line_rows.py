import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from runoff.warehouse.store.line_rows import read_lines


@pytest.mark.parametrize("has_statistics", [True, False])
def test_a_line_is_read_whole_from_every_row_group_that_holds_it(tmp_path, has_statistics):
    lines = ["b", "é", "a", "b", "b", "c", "Z", "é", "b"]
    table, path = pa.table({"row": range(9), "line": lines}), tmp_path / "table.parquet"
    pq.write_table(table, path, row_group_size=2, write_statistics=has_statistics)
    assert read_lines(path, ["b"])["row"].to_pylist() == [0, 3, 4, 8]
    assert read_lines(path, ["é", "Z"])["row"].to_pylist() == [1, 6, 7]
    assert read_lines(path, ["d"]) == table[:0]
    pq.write_table(table[:2], path)
    assert read_lines(path, ["b"])["row"].to_pylist() == [0]
