"""Sets two saved runs side by side: compare.py [OLD.json NEW.json], by default the last two."""

import json
import sys
from pathlib import Path


def aligned(rows):
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def main(paths):
    paths = list(map(Path, paths)) or sorted(Path(".benchmarks").glob("*.json"))[-2:]
    if len(paths) != 2 or not all(map(Path.is_file, paths)):
        sys.exit("two saved runs are needed; `make bench` saves one")
    old, new = (json.loads(path.read_text()) for path in paths)
    table = [["", *(path.stem for path in paths), "new/old"]]
    for name in old["rows"] | new["rows"]:
        a, b = (run["rows"].get(name) for run in (old, new))
        change = f"{b['value'] / a['value']:.2f}" if a and b and a["value"] else ""
        table.append([name, *(row["text"][0] if row else "-" for row in (a, b)), change])
    print(f"old: {old['machine']}", f"new: {new['machine']}", *aligned(table), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
