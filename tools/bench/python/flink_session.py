"""Runs a job for each line of stdin, all in one JVM. Replies go to descriptor 3, since the JVM shares stdout."""

import json
import os
import sys

from flink_job import run_job
from pyflink.java_gateway import get_gateway

replies = os.fdopen(3, "w", buffering=1)
jvm = get_gateway().jvm
print("{}", file=replies)
for line in sys.stdin:
    reply = {}
    try:
        run_job(json.loads(line))
    except Exception as error:
        reply["error"] = "\n".join(text for text in str(error).splitlines() if not text.startswith("\t")) or repr(error)
    # Now, so that neither the next job nor another engine pays for this one's garbage.
    jvm.System.gc()
    print(json.dumps(reply), file=replies)
