"""What the footers of Parquet files say about the links in them."""

from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from frontrank.common.errors import UsageError
from frontrank.formats.columns import EDGES
from frontrank.formats.records import chosen_columns
from frontrank.ranker.distributed.parquet import RowGroup

# Whole numbers serve as ids unless they would leave vectors this many times too long.
MAX_IDS_PER_LINK = 4
MAX_IDS = 2**31 - 1


class ParquetLinks(NamedTuple):
    groups: list[RowGroup]
    id_count: int | None  # One more than the largest label, if the labels can serve as ids.


def survey(path: Path) -> ParquetLinks | None:
    """Return the links of a file or a folder, or None if they need the ordinary reader.

    That is so for other formats, for labels that are neither text nor whole numbers, and for
    columns such as `follow` that change what a row means.
    """
    groups: list[RowGroup] = []
    largest: list[int | None] = []
    for file in _files(path):
        footer = _footer(file)
        if footer is None or (columns := _link_columns(footer, file)) is None:
            if path.is_dir():
                raise UsageError(
                    f"{file} is not Parquet with a source and a target column of text or whole "
                    "numbers, and no others that describe a link. Convert it, or move it away."
                )
            return None
        for number in range(footer.num_row_groups):
            if rows := footer.row_group(number).num_rows:
                groups.append(RowGroup(file.resolve(), number, rows, columns))
                largest.extend(_largest_id(footer, number, name) for name in columns)
    if not groups:
        raise UsageError(f"{path} holds no links. It needs rows of '{EDGES.header}'.")
    limit = min(MAX_IDS, MAX_IDS_PER_LINK * sum(group.rows for group in groups))
    count = 1 + max(limit if most is None else most for most in largest)
    return ParquetLinks(groups, count if count <= limit else None)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    # Spark and Dask leave markers and checksums beside the data, under names such as _SUCCESS.
    return sorted(
        file
        for file in path.rglob("*")
        if file.is_file() and not any(part[0] in "._" for part in file.relative_to(path).parts)
    )


def _footer(file: Path) -> pq.FileMetaData | None:
    try:
        return pq.read_metadata(file) if file.is_file() else None
    except (pa.ArrowException, OSError):
        return None


def _link_columns(footer: pq.FileMetaData, file: Path) -> tuple[str, str] | None:
    schema = footer.schema.to_arrow_schema()
    chosen = chosen_columns(schema.names, EDGES, file)
    kinds = [schema.field(name).type for name in chosen.values()]
    if len(chosen) > len(EDGES.labels) or not all(map(_is_label, kinds)):
        return None
    return chosen["source"], chosen["target"]


def _is_label(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_label(kind.value_type)
    is_text = kind in (pa.string(), pa.large_string(), pa.string_view())
    return is_text or bool(pa.types.is_integer(kind))


def _largest_id(footer: pq.FileMetaData, group: int, name: str) -> int | None:
    place = [column.path for column in footer.schema].index(name)
    found = footer.row_group(group).column(place).statistics
    if found is None or not found.has_min_max or not isinstance(found.min, int) or found.min < 0:
        return None
    return int(found.max)
