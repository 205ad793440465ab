"""Shows the bursts that `detect` found, a row at a time, since there may be millions."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastfuse.cli.output import Output
from fastfuse.detection.detector import Detector
from fastfuse.detection.scanning import Scan, Sensors
from fastfuse.io.files import write_atomically
from fastfuse.io.results import Row, to_csv, to_json
from fastfuse.io.sigmf import write_annotations

_STYLES = {"start": "d", "end": "d", "peak": ".6g", "start_seconds": ".9g", "end_seconds": ".9g"}


def _rows(found: Scan, sensors: Sensors) -> Iterator[Row]:
    for first, last, peak in found.bursts:
        start, end, rate = first * sensors.samples, last * sensors.samples, sensors.rate
        times = {"start_seconds": start / rate, "end_seconds": end / rate} if rate else {}
        yield {"start": start, "end": end, "peak": peak} | times


def _summary(found: Scan, sensors: Sensors, detector: Detector) -> dict[str, Any]:
    return {
        "recordings": [str(each.path) for each in sensors.recordings],
        "samples": sensors.samples,
        "rate": sensors.rate,
        **{key: getattr(detector, key) for key in ("rule", "threshold", "pfa", "degrees")},
        "noise_var": detector.network.noise_var,
        "windows": found.windows,
        "windows_above": found.bursts.windows,
        "windows_skipped": found.skipped,
    }


def _print_table(title: str, columns: list[str], rows: Iterator[Row], notes: list[str]) -> None:
    print(
        title, "", "".join(f"{name.replace('_seconds', ' (s)'):>15}" for name in columns), sep="\n"
    )
    line = "".join(f"{{{name}:>15{_STYLES[name]}}}" for name in columns) + "\n"
    sys.stdout.writelines(map(line.format_map, rows))
    print("", *notes, sep="\n")


def report(output: Output, found: Scan, sensors: Sensors, detector: Detector, noise: str) -> None:
    """Write the file first: a closed pipe must not cost it. `noise` tells of the calibration."""
    summary, columns = _summary(found, sensors, detector), list(_STYLES)[: 5 if sensors.rate else 3]
    kind = "complex" if sensors.is_complex else "real"
    title = f"M = {sensors.count:,}, N = {sensors.samples:,} {kind} samples, rule {detector.rule}"
    try:
        if output.out and output.out.suffix.lower() == ".sigmf-meta":
            write_annotations(
                output.out, sensors.recordings[0], sensors.rate, _rows(found, sensors)
            )
        elif output.out:
            rows, table = _rows(found, sensors), output.out.suffix.lower() == ".csv"
            text = to_csv(rows, columns) if table else to_json(rows, summary)
            write_atomically(output.out, map(str.encode, text))
        if output.plot:
            from fastfuse.io.timeline import draw_statistic

            edges = np.minimum(np.arange(found.envelope.shape[1] + 1) * found.bucket, found.windows)
            times, unit = (
                edges * sensors.samples / (sensors.rate or 1),
                "s" if sensors.rate else "samples",
            )
            draw_statistic(output.plot, title, times, unit, found.envelope, detector.threshold)
    finally:
        if output.json:
            sys.stdout.writelines(to_json(_rows(found, sensors), summary))
        else:
            notes = [
                f"Bursts: {found.bursts.count:,}. Above the threshold: {found.bursts.windows:,} of "
                f"{found.windows:,} windows.",
                f"Threshold {detector.threshold:.6g}, for Pfa {detector.pfa:.3g} a window. {noise}",
            ]
            _print_table(title, columns, _rows(found, sensors), notes)
