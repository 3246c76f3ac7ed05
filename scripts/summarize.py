"""Gathers several stores into one CSV, as an example of the Python API.

python scripts/summarize.py a.zarr b.zarr > results.csv
"""

import csv
import io
import sys

import mcdist


def main(stores: list[str]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for index, (store, result) in enumerate([(store, mcdist.load(store)) for store in stores]):
        header, *rows = csv.reader(io.StringIO(result.to_text("csv")))
        if index == 0:
            writer.writerow([*header, "status", "store"])
        # A spreadsheet would run a leading = as a formula.
        name = store if store[0] not in "=+-@" else f"./{store}"
        writer.writerows([*row, result.status, name] for row in rows)


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        sys.exit(__doc__)
    try:
        main(sys.argv[1:])
    except mcdist.Error as error:
        sys.exit(f"Error: {error}")
