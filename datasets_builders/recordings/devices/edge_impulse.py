"""Edge Impulse's JSON: a `payload` with the time between samples, the axes and their units, and the values."""

from typing import Any

from datasets_builders.reading.containers import Rows


def tables(document: Any) -> dict[str, Rows]:
    payload = document.get("payload") if isinstance(document, dict) else None
    if not (isinstance(payload, dict) and {"interval_ms", "sensors", "values"} <= payload.keys()):
        return {}
    return {"": _rows(payload)}


def _rows(payload: dict[str, Any]) -> Rows:
    yield ["time (ms)", *(f"{axis['name']} ({axis.get('units', '')})" for axis in payload["sensors"])]
    interval_ms = float(payload["interval_ms"])
    for number, values in enumerate(payload["values"]):
        yield [number * interval_ms, *(values if isinstance(values, list) else [values])]
