"""Archives, tables as people save them, resampling and windowing. Imports no TFDS."""
