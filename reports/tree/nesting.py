"""Lines of business with their branches and segments, and the nested rows of a table of them.

A nested row has a `depth`, which is 0 for a line of business. The rows that it is the sum of follow
it, one deeper. A book without segments has only rows of depth 0.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from runoff.reports.line_data import LineData
from runoff.reports.tree.line_sum import LineSum
from runoff.warehouse.results.comparison.levels import Level
from runoff.warehouse.results.tree import Node, tree
from runoff.warehouse.rows import Row, grouped


@dataclass(frozen=True, eq=False)
class Tree:
    roots: Sequence[Node]
    lines: dict[Node, LineData]

    @classmethod
    def of(cls, leaves: Sequence[LineData], sum_of: Callable[[Level], LineSum]) -> Self:
        by_name = {leaf.name: leaf for leaf in leaves}
        roots = tree(by_name, {leaf.name: leaf.segment for leaf in leaves if leaf.segment})
        lines = {
            node: sum_of(by_name[node.members[0]].level.branches[node.depth])
            if node.children
            else by_name[node.name]
            for root in roots
            for node in root.walk()
        }
        return cls(roots, lines)

    @cached_property
    def whole_lines(self) -> list[LineData]:
        return [self.lines[root] for root in self.roots]

    def of_line(self, line: LineData) -> "Tree":
        return Tree([root for root in self.roots if root.name == line.name], self.lines)

    def rows(self, row_of: Callable[[LineData], Row | None]) -> list[Row]:
        """A row for each line, branch and segment that has one."""
        return self.rows_by(lambda line: [row] if (row := row_of(line)) else [], lambda _: None)

    def rows_by(
        self, rows_of: Callable[[LineData], Sequence[Row]], key: Callable[[Row], Any]
    ) -> list[Row]:
        """Each line's rows, and beneath each those of its segments that have the same `key`.

        Where a sum has no row for a key, as at a close at which a segment failed, its parts' rows
        take its place.
        """
        nested: list[Row] = []
        for root in self.roots:
            if not (root_rows := rows_of(self.lines[root])) or not root.children:
                nested += [self._placed(root, row, 0) for row in root_rows]
                continue
            by_key = {node: grouped(rows_of(self.lines[node]), key) for node in [*root.walk()][1:]}
            by_key[root] = grouped(root_rows, key)
            for value in sorted({value for rows in by_key.values() for value in rows}):
                nested += self._beneath(root, by_key, value, 0)
        return nested

    def _beneath(
        self, node: Node, by_key: dict[Node, dict[Any, list[Row]]], value: Any, depth: int
    ) -> Iterator[Row]:
        rows = by_key[node].get(value, [])
        yield from (self._placed(node, row, depth) for row in rows)
        for child in node.children:
            yield from self._beneath(child, by_key, value, depth + bool(rows))

    def _placed(self, node: Node, row: Row, depth: int) -> Row:
        return row | {"line": self.lines[node].title, "depth": depth, "link": node.name}
