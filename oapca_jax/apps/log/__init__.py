"""The resumable log that `track` and `monitor` share."""
