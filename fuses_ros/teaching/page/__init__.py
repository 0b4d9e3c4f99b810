"""The web page in `static`, and the `server` and the `session` behind it."""
