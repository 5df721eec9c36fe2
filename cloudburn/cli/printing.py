"""Results go to standard output, and warnings to standard error."""

from __future__ import annotations

import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from cloudburn.outputs.report.wording import cbi_leads, index_title, words

if TYPE_CHECKING:
    from cloudburn.commands.watch.watcher import WatchResult
    from cloudburn.inputs.record import BandReading, LeftOut, ReferenceReading, SceneGroup
    from cloudburn.outputs.result import Result
    from cloudburn.outputs.schema import Report

Row = tuple[str, str]
_LISTED_SCENES = 20
_MOST_SHOWN = 3


def warnings(messages: Iterable[str]) -> None:
    sys.stdout.flush()
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)


def as_json(content: object) -> None:
    print(json.dumps(content), flush=True)


def _number(value: float | None, pattern: str = ".3f") -> str:
    return "-" if value is None else format(value, pattern)


def _table(rows: Sequence[Sequence[object]], text_columns: int = 1) -> None:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            str(cell).ljust(width) if n < text_columns else str(cell).rjust(width)
            for n, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
    return ", ".join(names[:_MOST_SHOWN]) + more


def _scaling(band: BandReading) -> str:
    if band.scale is None:
        return "scale as the files state" + (f", offset {band.offset:g}" if band.offset else "")
    offset = "as the files state" if band.offset is None else f"{band.offset:g}"
    return f"scale {band.scale:g}, offset {offset}"


def _group_rows(group: SceneGroup, is_only: bool) -> Iterator[Row]:
    if not is_only:
        alike = f" and {group.count - 1} alike" if group.count > 1 else ""
        yield "Read from", group.example + alike
    by_scaling = defaultdict(list)
    for name, band in group.bands.items():
        by_scaling[_scaling(band)].append(name if band.source == name else f"{name}={band.source}")
    for scaling, names in by_scaling.items():
        yield "Bands", f"{', '.join(names)}; {scaling}"
    mask = group.mask
    yield "Mask", ": ".join(filter(None, (mask.source, mask.rule))) if mask else "none"


def _left_out_rows(left_out: Sequence[LeftOut]) -> Iterator[Row]:
    by_reason = defaultdict(list)
    for each in left_out:
        by_reason[each.reason].append(each.name)
    for reason, names in by_reason.items():
        yield "Left out", f"{_some(names)}: {reason}"


def _reference_row(reference: ReferenceReading) -> Row:
    affected = _some(reference.affected) or "none"
    if reference.features is None:
        return "Reference", f"a raster; affected values: {affected}"
    dates = ", ".join(reference.date_columns) or "none"
    dates += f" ({reference.date_order})" if reference.date_order else ""
    classes = f"{reference.class_column} = {affected}" if reference.class_column else "none"
    counted = f"{reference.affected_features:,} of {reference.features:,} features affected"
    return "Reference", f"{counted}; date columns: {dates}; class column: {classes}"


def _input_rows(report: Mapping[str, Any]) -> list[Row]:
    from cloudburn.inputs.record import Inputs  # pydantic would slow --help

    inputs = Inputs(**report.get("inputs", {}))
    groups = inputs.imagery
    rows = [row for group in groups[:_MOST_SHOWN] for row in _group_rows(group, len(groups) == 1)]
    if others := sum(group.count for group in groups[_MOST_SHOWN:]):
        rows.append(("Read from", f"{others} more scenes in other ways; --json lists them"))
    rows += _left_out_rows(inputs.left_out)
    return rows + ([_reference_row(inputs.reference)] if inputs.reference else [])


def _accuracy(scores: Mapping[str, Any]) -> str:
    shown = ["kappa", "overall_accuracy"]
    shown += ["commission", "omission"] if scores["classes"] == [0, 1] else []
    return ", ".join(f"{key.replace('_', ' ')} {_number(scores[key])}" for key in shown)


def _listed(hectares: Mapping[str, float]) -> str:
    """In whole hectares, unless none would be left to show."""
    whole = [f"{name} {ha:,.0f} ha" for name, ha in hectares.items() if ha >= 0.5]
    return ", ".join(whole or [f"{name} {ha:.1f} ha" for name, ha in hectares.items() if ha])


def _classes(hectares: Mapping[str, float]) -> str:
    return _listed({words(name): ha for name, ha in hectares.items()})


def _area_rows(report: Report) -> list[Row]:
    count = report["scars"]["count"]
    note = " (a lower bound)" if report["lower_bound"] else ""
    if report.get("may_overstate") and count:
        note = " (some of it may be false)"
    scars = f"{count:,} {'scar' if count == 1 else 'scars'}"
    rows = [("Affected", f"{report['affected_ha']:,.1f} ha in {scars}{note}")]
    if provisional := report.get("provisional_ha"):
        rows.append(("Provisional", f"{provisional:,.1f} ha of that, until a later look"))
    if "during" in report:
        rows.append(("During", report["during"]))
    if report.get("months"):
        rows.append(("By month", _listed({f"{m}:": ha for m, ha in report["months"].items()})))
    if rejected := report.get("rejected_ha"):
        text = f"{rejected:,.1f} ha, not counted"
        if advice := report["rejected"].get("to_include"):
            flag = f"--min-confidence {advice['min_confidence']}"
            text += f". Check it: {flag} would add about {advice['adds_ha']:,.0f} ha"
        rows.append(("Turned down", text))
    if points := report.get("hotspots"):
        counts = "{read:,} read, {used:,} in the area and dates, {unmatched:,} of those at no scar"
        rows.append(("Hotspots", counts.format(**points)))
    return rows


def _severity_rows(report: Report) -> list[Row]:
    if "severity" not in report or not report["affected_ha"]:
        return []
    graded = report["severity"]
    rows = [(f"Severity, {index_title(graded['index'])}", _classes(graded["hectares"]))]
    if cbi := report.get("cbi"):
        classes = _classes(cbi["hectares"] | {"not estimated": cbi["ungraded_ha"]})
        by_cbi = [
            ("Severity, CBI", classes),
            ("", f"(calibrated in {cbi['calibration']['place']})"),
        ]
        return by_cbi + rows if cbi_leads(report) else rows + by_cbi
    return rows


def result(done: Result) -> None:
    report = cast("Report", done.report)
    rows = [
        *_area_rows(report),
        ("Observed", f"{report['observed_ha']:,.1f} ha"),
        ("Not observed", f"{report['unobserved_ha']:,.1f} ha"),
        ("Method", f"{report['method']['name']}: {report['method']['signal']}"),
        *_severity_rows(report),
        *_input_rows(report),
    ]
    if "accuracy" in report:
        rows.append(("Accuracy", _accuracy(report["accuracy"])))
    if failed := report.get("failed"):
        rows.append(("Failed", ", ".join(scene["id"] for scene in failed)))
    if done.resumed_chunks:
        rows.append(("Resumed", f"{done.resumed_chunks} finished chunks were skipped"))
    _table([*rows, ("Report", f"{done.out}/report.html")], 2)
    warnings(report["warnings"])


def plan(estimate: dict[str, Any]) -> None:
    scenes = estimate["scenes"]
    rows, columns = estimate["grid"]["shape"]
    _table([(s["window"], s["date"], s["id"]) for s in scenes[:_LISTED_SCENES]], 3)
    if len(scenes) > _LISTED_SCENES:
        print(f"and {len(scenes) - _LISTED_SCENES} more; --json lists them all")
    size = f"{columns:,} x {rows:,} pixels of {estimate['pixel_metres']:.0f} m"
    worker, thread = (estimate[f"memory_per_{key}"] / 2**20 for key in ("worker", "thread"))
    lines = [
        ("Scenes", len(scenes)),
        ("Signal", f"{estimate['signal']} ({', '.join(estimate['bands'])})"),
        *_input_rows(estimate),
        ("Grid", f"{size}, {estimate['crs_name']}"),
        ("Chunks", f"{estimate['chunks']:,} of {estimate['chunks_in_grid']:,} reach the area"),
        ("Tasks", f"about {estimate['tasks']:,}, with {estimate['scene_reads']:,} scene reads"),
        ("Bytes to read", f"{estimate['bytes_to_read'] / 1e6:,.1f} MB before compression"),
        (
            "Memory per worker",
            f"about {worker:,.0f} MiB, and {thread:,.0f} MiB for each further thread",
        ),
    ]
    _table(lines, 2)
    warnings(estimate["warnings"])


def watched(outcome: WatchResult, json_wanted: bool, out: str) -> None:
    if json_wanted:
        as_json(outcome.to_json())
    else:
        for key in ("processed", "revised", "failed"):
            for name in getattr(outcome, key):
                print(f"{key:10}{name}")
        count = len(outcome.processed)
        if count:
            from cloudburn import storage  # fsspec would slow --help

            _table(_input_rows(storage.read_json(storage.join(out, "report.json")) or {}), 2)
        total = f"{count} new scene(s); {outcome.affected_ha:,.1f} ha affected in all"
        if outcome.provisional_ha:
            total += f", of which {outcome.provisional_ha:,.1f} ha is provisional"
        print(total, flush=True)
    warnings(outcome.warnings)
    for error in outcome.errors.values():
        print(f"Error: {error} It will be tried again next time.", file=sys.stderr)


def assessment(report: dict[str, Any]) -> None:
    rows = [(f"Class {code}", f"{ha:,.1f} ha") for code, ha in report.get("class_ha", {}).items()]
    if "mse" in report:
        rows += [
            ("MSE", f"{report['mse']:.6g}"),
            ("PSNR", f"{_number(report['psnr_db'], '.2f')} dB"),
        ]
    if scores := report.get("accuracy"):
        low, high = (_number(limit) for limit in scores["kappa_interval"])
        rows += [("Every pixel", _accuracy(scores)), ("Kappa interval", f"{low} to {high} (95%)")]
    if "stratified_80_20" in report:
        rows.append(("80/20 sample", _accuracy(report["stratified_80_20"])))
    for size, rate in report.get("detection_by_size", {}).items():
        rows.append((f"Fires {size}", f"{rate['detected']} of {rate['fires']} found"))
    if test := report.get("mcnemar"):
        right = f"{test['only_first']:,} and {test['only_second']:,}"
        rows.append(("McNemar", f"chi-square {test['chi_square']:.2f}"))
        rows.append(("Right in one map", f"{right} pixels, in the first and the second"))
    if sample := report.get("sample"):
        rows.append(("Sample", f"{sample['points']} points in {sample['file']}: fill in `label`"))
    if area := report.get("area_estimate"):
        for code, ha, margin in zip(
            area["classes"], area["estimated_ha"], area["margin_95_ha"], strict=True
        ):
            rows.append((f"Estimate, class {code}", f"{ha:,.0f} +/- {margin:,.0f} ha (95%)"))
    _table([*rows, *_input_rows(report)], 2)
    if scores:
        matrix = zip(scores["classes"], scores["matrix"], strict=True)
        print()
        _table([("map \\ reference", *scores["classes"]), *((code, *row) for code, row in matrix)])
    warnings(report["warnings"])


def sweep(report: dict[str, Any], out: str) -> None:
    shares = ("users_accuracy", "producers_accuracy", "overall_accuracy")
    rows = [
        (
            row["index"],
            row["input"].replace("_", " "),
            _number(row["kappa"]),
            _number(row["gain_percent"], "+.1f"),
            _number(row["mcnemar"], ".1f"),
            *(_number(row[key]) for key in shares),
            *(row[key] for key in ("I", "C", "RC")),
        )
        for row in report["rows"]
    ]
    _table(
        [("Index", "Input", "Kappa", "Gain %", "McN", "UA", "PA", "OA", "I", "C", "RC"), *rows], 2
    )
    print()
    _table(_input_rows(report), 2)
    print(f"\n{report['note']}\nTable and figure: {out}/sweep.csv, {out}/sweep.png")
    warnings(report["warnings"])
