"""Runs in each kernel of the build and of the tests, and never in a reader's own."""

import sys

# glue imports jsonschema, which would spend two seconds on this optional grammar of URLs.
sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
