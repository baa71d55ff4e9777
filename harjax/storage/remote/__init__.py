"""Google Cloud Storage and S3, behind paths that read like local ones. A client is imported at first use."""
