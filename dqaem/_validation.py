"""Checks of arguments and tables. Each raises a ValueError that names the cause and a remedy."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
MOST_LISTED = 10
DASH = r"[\u2010-\u2015\u2212\u2796\u02d7\u207b\ufe58\ufe63\uff0d]"  # what print uses for a minus
ODD_MINUS = re.compile(
    rf"""
    (?:[^\w]*|[A-Z]{{3}}\ ) (?:{DASH}\W*|-[^\w.-]+) \d[\d.,'\s]* \D*  # −5, −$5 or - 5
    | \W* [\d.,]+ [eE]{DASH}\d+ | {DASH} [\d.,]+ [eE][-+]?\d+          # 5e−3 or −5e3
    | \W* \d[\d.,'\s]* (?:-|{DASH})                                  # 5-
    | \W* \( \W* \d[\d.,'\s]* \W* \)                                 # (5), as accountants write
    """,
    re.VERBOSE,
)


def numeric_array(name: str, value: ArrayLike) -> np.ndarray:
    """Return `value` as an array of real numbers, without a copy if it already is one."""
    value = nulls_as_nan(name, value)
    try:
        array = unboxed(np.asarray(value))
    except (TypeError, ValueError) as error:
        refuse_text_cells(name, value)
        raise ValueError(
            f"{name} must be a dense rectangular array of numbers ({error}); "
            "drop or encode whatever is not."
        ) from error
    if array.dtype.kind not in "fiub":
        refuse_text_cells(name, array)
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}; convert it first.")
    return array


def check_table(name: str, table: Any) -> None:
    """Refuse what is no kind of table, and a table with no columns."""
    arrays = "__array__", "__array_interface__", "shape", "columns"
    has_rows = isinstance(table, Sequence) or any(hasattr(type(table), x) for x in arrays)
    records = isinstance(table, np.ndarray) and table.dtype.names
    if not has_rows or records or isinstance(table, str | bytes):
        raise ValueError(
            f"{name} must be an array or a data frame with rows and columns; got "
            f"{'records' if records else type(table).__name__}. pandas.DataFrame makes one from a "
            "dict or from records, and pandas.read_csv from a file."
        )
    if getattr(table, "shape", ())[1:] == (0,):  # in scikit-learn's words
        raise ValueError(
            f"{name} has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required. If "
            "you kept only a file's columns of numbers, pass the others too, to learn their fault."
        )


def is_chunked(rows: object) -> bool:
    """Return whether `rows` is a Dask array."""
    return type(rows).__module__.startswith("dask.array")


def gathered(value: Any) -> Any:
    """Return `value`, or if it is a Dask array, its cells with any mask that they have."""
    return value.compute() if is_chunked(value) else value


def nulls_as_nan(name: str, table: Any) -> Any:
    """Return `table`, or an array with NaN for its nulls. Refuse dates, and a frame's text."""
    table = gathered(table)
    if isinstance(table, list | tuple) and any(map(np.ma.isMaskedArray, table)):
        table = np.ma.array(table)
    if isinstance(table, np.ndarray):
        if table.dtype.kind in "mM":
            raise ValueError(f"{name} holds dates or times; convert them to numbers first.")
        if np.ma.is_masked(table) and table.dtype.kind in "fiubO":
            return np.where(np.ma.getmaskarray(table), np.nan, np.ma.getdata(table))
    elif hasattr(type(table), "columns"):
        import narwhals.stable.v2 as narwhals  # only a frame pays for the import

        frame = narwhals.from_native(table, pass_through=True)
        if isinstance(frame, narwhals.LazyFrame):
            raise ValueError(f"{name} is a lazy frame; collect it first.")
        if isinstance(frame, narwhals.DataFrame):
            others = {
                repr(label): None if kind.is_temporal() else frame.get_column(label).to_numpy()
                for label, kind in frame.schema.items()
                if not (kind.is_numeric() or kind == narwhals.Boolean)
            }
            refuse_text(name, others, misread_header(name, list(frame.columns)))
            if any(column.null_count() for column in frame.iter_columns()):
                return np.column_stack([unboxed(x.to_numpy()) for x in frame.iter_columns()])
    return table


def unboxed(cells: np.ndarray) -> np.ndarray:
    """Convert an array of Python objects to floats, with NaN for None and for pandas' NA."""
    if cells.dtype != object:
        return cells
    from pandas import isna

    return np.where(isna(cells), np.nan, cells).astype(np.float64)


def refuse_text(
    name: str, columns: Mapping[str, np.ndarray | None], header: str | None = None
) -> None:
    """Name the columns whose cells are not single numbers, after what is odd in their `header`."""
    faulty = {label: x for label, x in columns.items() if x is None or not _converts(x)}
    if faulty:
        raise ValueError(" ".join(filter(None, [header, *_not_numbers(name, faulty)])))


def refuse_text_cells(name: str, table: Any) -> None:
    """Name the columns that hold text, in a table that is no frame."""
    try:
        cells = np.asarray(table, dtype=object)
    except ValueError:  # its parts differ in shape
        return
    if cells.ndim == 2 and any(isinstance(cell, str | bytes) for cell in cells.flat):
        refuse_text(name, {str(j): column for j, column in enumerate(cells.T)})


def _converts(cells: np.ndarray) -> bool:
    try:
        unboxed(cells.astype(object)).reshape(len(cells))
    except (TypeError, ValueError):
        return False
    return True


def refuse_column(name: str, cells: np.ndarray, column: str, empty_too: bool) -> None:
    """Name the column if it holds infinity, or with `empty_too` if it holds nothing but gaps."""
    if (infinite := np.flatnonzero(np.isinf(cells))).size:
        raise ValueError(
            f"{name} contains infinity in column {column}, at row {infinite[0]}; "
            "correct it, or mark it as missing with NaN."
        )
    if empty_too and np.isnan(cells).all():
        raise ValueError(wholly_missing(name, [column]))


def frozen_array(name: str, value: ArrayLike) -> Array:
    """Return a finite, read-only float64 copy of `value`."""
    array = np.array(numeric_array(name, value), dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity; give finite values.")
    array.flags.writeable = False
    return array


def whole_number(name: str, value: object, minimum: int) -> int:
    """Return `value` if it is an integer no smaller than `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def non_negative(name: str, value: object) -> float:
    """Return `value` if it is a finite number no smaller than zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0; got {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return `value` if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0; got {value!r}.")
    return float(value)


def flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def bead_count(beads: object) -> int | None:
    """Return the number of beads, or None for the continuum limit."""
    return None if beads is None else whole_number("beads (None for the continuum)", beads, 1)


def listed(noun: str, items: Iterable[object], most: float = MOST_LISTED) -> str:
    """Write "row 3", or "rows 3, 5 and 12 more"."""
    names = [str(item) for item in items]
    shown = names[: int(min(most, len(names)))]
    more = f" and {len(names) - len(shown)} more" * (len(names) > len(shown))
    return f"{noun}{'s' * (len(names) > 1)} {', '.join(shown)}{more}"


def wholly_missing(name: str, labels: list[str]) -> str:
    """Name every column that has no cell."""
    ending = "is wholly missing; drop it" if len(labels) == 1 else "are wholly missing; drop them"
    return f"{listed('Column', labels, np.inf)} of {name} {ending}."


def misread_header(name: str, labels: list[object]) -> str | None:
    """Say what suggests that a file was split in the wrong places, if anything does."""
    texts = [label for label in labels if isinstance(label, str)]
    if len(texts) < len(labels):
        return None
    if len(texts) == 1 and (found := re.search(r"[;\t|]|,(?=.*,)", texts[0])):
        return (
            f"{name} has the single column {texts[0]!r}. If its file has several, read it with "
            f"sep={found[0]!r}, and with decimal=',' if it needs that."
        )
    if len(texts) > 1 and all(re.fullmatch(r"Unnamed: \d+", text) for text in texts[1:]):
        return f"{name}'s header is {texts[0]!r} alone. If that is a title, read it with skiprows."
    values = [float(text) for text in texts if re.fullmatch(r"-?\d+\.\d+|-?\d+", text)]
    ordered = values in (sorted(values), sorted(values, reverse=True))  # as wavelengths are
    if len(values) == len(texts) and not ordered and any(value % 1 for value in values):
        return (
            f"{name}'s column names are all numbers. If they are its file's first row of data, "
            "read it with header=None."
        )
    return None


def _not_numbers(name: str, columns: Mapping[str, np.ndarray | None]) -> Iterator[str]:
    """Yield a sentence for each kind of fault. None stands for the cells of dates or times."""
    kinds: dict[str, dict[str, dict[int, str]]] = {}
    for label, cells in columns.items():
        rows = enumerate([] if cells is None else cells)
        wrong = {i: x.strip() for i, x in rows if isinstance(x, str) and not _is_number(x)}
        kinds.setdefault(_kind_of_fault(cells, set(wrong.values())), {})[label] = wrong
    for kind, found in kinds.items():
        fault = kind.format(
            rows=listed("row", sorted(set().union(*found.values())), most=3),
            marks=sorted({text for wrong in found.values() for text in wrong.values()}),
        )
        yield f"{listed('Column', found, np.inf)} of {name} hold{'s' * (len(found) == 1)} {fault}."


def _kind_of_fault(cells: np.ndarray | None, wrong: set[str]) -> str:
    """Describe a column that has the `wrong` texts, with places for their rows and their marks."""
    if cells is None:
        return "dates or times, which are not numbers; drop or encode them"
    if not wrong:
        return "values that are not numbers; drop or encode them"
    if any(map(ODD_MINUS.fullmatch, wrong)):
        return (
            "text with a minus sign or brackets that cannot be read, in {rows}; write each "
            "negative number with a plain '-' just before its digits"
        )
    if all(re.fullmatch(r"[-+]?([\d.]*\d,\d+([eE][-+]?\d+)?|[\d,]+[.,]\d+)", x) for x in wrong):
        return (
            "text that is numbers with commas, in {rows}; read the file with decimal=',', or with "
            "thousands=',' if that is what they mark"
        )
    if len(wrong) <= 3 and any(_is_number(cell) and cell == cell for cell in cells):
        return (
            "text among numbers, in {rows}; drop a row of units or headings, or if the text marks "
            "missing cells, replace it with NaN or read the file with na_values={marks}"
        )
    if all(len(re.findall(r"\d+(?:[.,' ]\d+)*", text)) == 1 for text in wrong):
        return (
            "text with a number in it, in {rows}; remove its units or symbols, but write '-' "
            "before a number that is negative, or drop the column if it is a label"
        )
    return "text, in {rows}; drop or encode it"


def _is_number(cell: object) -> bool:
    try:
        float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    return True
