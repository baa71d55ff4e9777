"""Archives and text as people save them. Imports no TFDS."""
