"""Runs a command with CTXSTORE_TEST_POSTGRES pointing at a throw-away Postgres."""

import os
import subprocess
import sys

from tests.harness import Postgres

if __name__ == "__main__":
    with Postgres() as postgres:
        environment = os.environ | {"CTXSTORE_TEST_POSTGRES": postgres.url()}
        sys.exit(subprocess.call(sys.argv[1:], env=environment))
