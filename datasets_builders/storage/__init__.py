"""The TFDS base class, records, the cache of prepared data, and downloads."""
