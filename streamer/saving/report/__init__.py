"""The summary and the report of a scan, which `estimate` and `serve --save` both write."""
