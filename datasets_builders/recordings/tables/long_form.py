"""What only a table's rows can show: which sensor or position each is from, and which names are missing."""

import dataclasses
from collections.abc import Sequence

import polars as pl

from datasets_builders.errors import InputError
from datasets_builders.reading.decoded import frames_of
from datasets_builders.reading.names import clean_name, listing, name_key, squash
from datasets_builders.reading.notes import Notes
from datasets_builders.reading.parsing import as_number
from datasets_builders.recordings.tables.formats import TableFormat
from datasets_builders.recordings.tables.overrides import parse_overrides
from datasets_builders.recordings.vocabulary import SENSORS, is_position, sensor_in_name
from datasets_builders.signals.channels import channel_names
from datasets_builders.signals.units import ACCELERATIONS, unit_named

# A column with more values than this is a measurement.
_MAX_VALUES = 64
# Sources that are logged at once take turns at least this often, in rows.
_LONGEST_TURN = 50


@dataclasses.dataclass(frozen=True)
class _Values:
    """What a column holds, as the spellings of each name, and whether its values take turns."""

    spellings: dict[str, list[str]]
    interleaved: bool

    @property
    def names(self) -> list[str]:
        return list(self.spellings)


def split_rows(form: TableFormat, notes: Notes) -> list[TableFormat]:
    """Returns a format for each sensor and position that has rows of its own; for most tables, `form` itself."""
    values, options = _values(form), form.options
    forms = [form]
    if "sensor" in values and options.sensor_codes:
        values["sensor"] = _decoded(values["sensor"], options.sensor_codes)
    if "sensor" in values and _names_sensors(form, values["sensor"]):
        forms = _by_sensor(form, values.pop("sensor"), notes)
    for role, own in sorted(values.items(), reverse=True):
        column = form.header.columns[role].name
        coded = len(own.names) > 1 and all(map(str.isdecimal, own.names))
        if (
            squash(column) == "sensortype"
            and (coded or own.interleaved)
            and not all(map(is_position, own.names))
        ):
            raise InputError(
                f"{form.file} mixes rows of the sensors {listing(own.names)}. "
                f"Say what {column!r} means, as in --sensor_codes={min(own.names)}=acc,{max(own.names)}=gyro."
            )
        asked = role == "position" and role in parse_overrides(options.headers)
        if asked or _names_positions(column, own):
            notes.say(f"The position was taken from the column {column!r}.")
            return [
                dataclasses.replace(
                    each, position=clean_name(name), only=each.only | {role: own.spellings[name]}
                )
                for name in own.names
                for each in forms
            ]
    return forms


def _values(form: TableFormat) -> dict[str, _Values]:
    columns = {role: column for role, column in form.header.columns.items() if role in ("sensor", "position")}
    if not columns:
        return {}
    names: dict[str, set[str]] = {role: set() for role in columns}
    changes, rows = dict.fromkeys(columns, 0), 0
    indices = {role: column.index for role, column in columns.items()}
    for frame in frames_of(form.body, indices, form.options.encoding, Notes()):
        rows += len(frame)
        for role, column in columns.items():
            cells = frame.select(pl.col(role).filter(pl.col(role) != column.name)).to_series()
            names[role].update(cells.unique().head(_MAX_VALUES + 1))
            changes[role] += max(0, len(cells.rle()) - 1)
    return {
        role: _Values(_by_name(found), changes[role] * _LONGEST_TURN > rows)
        for role, found in names.items()
        if 0 < len(found) <= _MAX_VALUES
    }


def _decoded(values: _Values, codes: Sequence[str]) -> _Values:
    """Calls each code by its sensor, from `--sensor_codes`."""
    sensors = {}
    for pair in codes:
        code, _, name = (part.strip() for part in pair.partition("="))
        if not (sensor := sensor_in_name(name)[0]):
            raise InputError(
                f"--sensor_codes takes pairs such as 1=acc, of {', '.join(SENSORS)}, not {pair!r}."
            )
        sensors[name_key(code)] = sensor
    spellings: dict[str, list[str]] = {}
    for code, own in values.spellings.items():
        spellings.setdefault(sensors.get(name_key(code), code), []).extend(own)
    return _Values(spellings, values.interleaved)


def without_empty_columns(form: TableFormat, notes: Notes) -> TableFormat:
    """Forgets a column of subjects or activities that has nothing in it, as apps write when none was set."""
    roles = ["subject"] if form.options.keep_unlabelled else ["subject", "activity"]
    empty = {role: column.index for role, column in form.header.columns.items() if role in roles}
    rows = 0
    for frame in frames_of(form.body, empty, form.options.encoding, Notes()) if empty else ():
        rows += len(frame)
        if not (empty := {role: at for role, at in empty.items() if frame[role].null_count() == len(frame)}):
            return form
    if not rows:
        return form
    for role in empty:
        notes.say(f"The column {form.header.columns[role].name!r} was passed over where it is empty.")
    columns = {role: column for role, column in form.header.columns.items() if role not in empty}
    return dataclasses.replace(form, header=dataclasses.replace(form.header, columns=columns))


def _by_name(cells: set[str]) -> dict[str, list[str]]:
    spellings: dict[str, list[str]] = {}
    for cell in sorted(cells):
        spellings.setdefault(name_key(clean_name(cell)), []).append(cell)
    return {own[-1]: own for own in spellings.values()}


def _names_sensors(form: TableFormat, values: _Values) -> bool:
    known = any(sensor_in_name(name)[0] for name in values.names)
    return known and (len(values.names) > 1 or len(form.header.sensors) == 1)


def _names_positions(column: str, values: _Values) -> bool:
    """A device's name is a position only if several take turns, and `type` may be anything."""
    if all(map(is_position, values.names)):
        return True
    measured = any(as_number(name) is not None and not name.isdecimal() for name in values.names)
    return values.interleaved and not measured and squash(column) != "type"


def _by_sensor(form: TableFormat, values: _Values, notes: Notes) -> list[TableFormat]:
    header, forms = form.header, {}
    others = {role: column for role, column in header.columns.items() if role[-2:] not in ("_x", "_y", "_z")}
    # Of `gyroscope` and `gyroscope uncalibrated`, the plainer name serves.
    for name in sorted(values.names, key=len):
        sensor, rest = sensor_in_name(name)
        if len(header.sensors) == 1:
            holder = header.sensors[0]
        else:
            holder = "acc" if sensor in ACCELERATIONS and sensor not in header.sensors else str(sensor)
        if sensor is None or sensor in forms or holder not in header.sensors:
            notes.say(f"Rows of the sensor {name!r} were passed over.")
            continue
        axes = {}
        for own, held in zip(channel_names([sensor]), channel_names([holder]), strict=True):
            column = header.columns[held]
            unit = unit_named(sensor, squash(rest)) or unit_named(sensor, squash(column.unit or ""))
            axes[own] = dataclasses.replace(column, unit=unit)
        own_header = dataclasses.replace(header, columns=others | axes, bare=False)
        forms[sensor] = dataclasses.replace(form, header=own_header, only={"sensor": values.spellings[name]})
    notes.say(f"Rows were sorted into sensors by the column {header.columns['sensor'].name!r}.")
    return list(forms.values())
