"""What a user has taught: a `history` of `edits`, which a `journal` in a `folder` keeps."""
