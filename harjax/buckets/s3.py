"""Amazon S3 and the stores that speak its protocol, through boto3. An object's version is its ETag."""

import shutil
from typing import BinaryIO

import boto3
import urllib3
from botocore import config, exceptions

from harjax.buckets.client import ABSENT, TIMEOUT_SECONDS, Failure, failure_of_status

_PASSING = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.FlexibleChecksumError,
    urllib3.exceptions.HTTPError,
)


class Client:
    seconds_between_writes = 0.0

    def __init__(self, bucket: str) -> None:
        once = config.Config(
            retries={"total_max_attempts": 1}, connect_timeout=TIMEOUT_SECONDS, read_timeout=TIMEOUT_SECONDS
        )
        self._s3, self._bucket = boto3.Session().client("s3", config=once), bucket

    def get(self, key: str, file: BinaryIO) -> str:
        answer = self._s3.get_object(Bucket=self._bucket, Key=key)
        shutil.copyfileobj(answer["Body"], file)
        return answer["ETag"]

    def put(self, key: str, content: bytes, replacing: str | None) -> str:
        condition = {None: {}, ABSENT: {"IfNoneMatch": "*"}}.get(replacing, {"IfMatch": replacing})
        return self._s3.put_object(Bucket=self._bucket, Key=key, Body=content, **condition)["ETag"]

    def delete(self, key: str) -> None:
        self._s3.delete_object(Bucket=self._bucket, Key=key)

    def list(self, prefix: str, recursive: bool) -> dict[str, str]:
        found: dict[str, str] = {}
        depth = {} if recursive else {"Delimiter": "/"}
        for page in self._s3.get_paginator("list_objects_v2").paginate(
            Bucket=self._bucket, Prefix=prefix, **depth
        ):
            found |= {item["Key"]: item["ETag"] for item in page.get("Contents", ())}
            found |= {folder["Prefix"]: ABSENT for folder in page.get("CommonPrefixes", ())}
        return found

    @staticmethod
    def failure(error: Exception) -> Failure | None:
        if isinstance(error, exceptions.ClientError):
            by_code: dict[str, Failure] = {
                "NoSuchBucket": "no bucket",
                "RequestTimeout": "passing",
                "SlowDown": "throttled",
            }
            status = error.response["ResponseMetadata"]["HTTPStatusCode"]
            return by_code.get(error.response["Error"].get("Code")) or failure_of_status(status)
        if isinstance(error, _PASSING):
            return "passing"
        return "refused" if isinstance(error, exceptions.BotoCoreError) else None
