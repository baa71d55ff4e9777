"""Files that are not text, named for what they are, with the way to a table."""

# How to get a table from each wearable's own file.
EXPORTS = {
    ".cwa": "export it with OmGui (Export Raw CSV) or cwa-convert",
    ".gt3x": "export it as raw CSV with ActiLife",
    ".bin": "convert it to raw CSV with the GENEActiv PC software",
}
_EXTRA = "device's binary file. Install the `wearables` extra to read it, or"
_GENEACTIV = f"a GENEActiv {_EXTRA} {EXPORTS['.bin']}."
_ACTIVPAL = "an activPAL device's binary file. Export its uncompressed acceleration as CSV with PALanalysis."
_ARRAYS = "a file of arrays that is not read. Save them as .npz, or pass them to harjax.from_recordings or from_arrays."
BINARY_SUFFIXES = {
    ".cwa": f"an Axivity {_EXTRA} {EXPORTS['.cwa']}.",
    ".agd": "ActiGraph's counts for each epoch. Export the .gt3x file as raw CSV with ActiLife.",
    ".mtb": "an Xsens device's binary file. Export it as text with MT Manager.",
    ".datx": _ACTIVPAL,
    ".avro": "an Avro file, as Empatica's EmbracePlus writes. Convert its accelerometer to CSV.",
    ".fit": "a sports watch's FIT file. Convert its accelerometer's messages to CSV.",
    ".edf": "a European Data Format file. Export its acceleration as CSV.",
    ".cbor": "a CBOR file. In Edge Impulse, export the data as JSON.",
    ".sqlite": "a database. Export the recording as CSV.",
    **dict.fromkeys(
        (".ods", ".numbers", ".xlsb"), "a spreadsheet that is not read. Save it as CSV or .xlsx."
    ),
    **dict.fromkeys((".h5", ".hdf5", ".pkl"), _ARRAYS),
    ".bin": "a device's binary file. Export it as CSV with its maker's software.",
}
_SIGNATURES = {
    b"Device Identity\r\nDevice Unique Serial Code:": _GENEACTIV,
    b"Device Identity\nDevice Unique Serial Code:": _GENEACTIV,
    b"MD\xfc\x03": "an Axivity device's binary file. Name it .cwa.",
    **dict.fromkeys((b"\xff\xd8\xff", b"\x89PNG", b"%PDF"), "a picture or a document. Pass the recording."),
    b"RIFF": "a binary file, such as a WAV file. Export its samples as CSV.",
    b"\x93NUMPY": "a NumPy array. Name it .npy.",
    b"MATLAB 5.0": "a MATLAB file. Name it .mat.",
    b"PAR1\x15": "a Parquet file. Name it .parquet.",
    b"PK\x03\x04": "a spreadsheet or a zip, not text. Save it as CSV, or name it .xlsx or .zip.",
    b"\xd0\xcf\x11\xe0": "a spreadsheet, not text. Save it as CSV, or name it .xls.",
}


def describe_binary(suffix: str, head: bytes) -> str | None:
    """Completes "The file is ..." for a file with this suffix and these first bytes, unless it may be text."""
    signed = next((what for signature, what in _SIGNATURES.items() if head.startswith(signature)), None)
    if suffix.lower() == ".bin":  # Many makers use it, some for text.
        return signed or (BINARY_SUFFIXES[".bin"] if b"\0" in head else None)
    return BINARY_SUFFIXES.get(suffix.lower(), signed)
